"""The options with which a user says how to read an ambiguous table."""

from dataclasses import dataclass

from apportion.protocol.text import quote

OPTION_KEYS = ("encoding", "decimal", "sheet")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """A table's encoding, decimal mark and sheet, where the user has named them."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    are_flags: bool = False  # whether they are flags of `apportion import`, rather than keys of a scenario's entry

    def spell(self, option: str, value: str) -> str:
        return f"--{option} {quote(value)}" if self.are_flags else f"{option} = {quote(value)}"

    def say(self, option: str, *values: str) -> str:
        """Returns a sentence that tells the user how to set the option to one of `values`."""
        choices = " or ".join(self.spell(option, value) for value in values)
        return f"To choose, give {choices}" if self.are_flags else f"To choose, write {choices} beside `table`"
