"""The service's log. It is rate-limited, so that no caller can flood it."""

import time
from collections.abc import Callable
from dataclasses import dataclass

_QUIET_SECONDS = 10.0


@dataclass
class _Topic:
    quiet_until: float
    withheld: int = 0
    latest: str = ""


class BoundedLog:
    """Writes one line on a topic at once, and then at most one in every ten seconds, with a count of the others."""

    def __init__(self, write: Callable[[str], None], clock: Callable[[], float] = time.monotonic) -> None:
        self.write, self._clock = write, clock
        self._topics: dict[str, _Topic] = {}

    def note(self, topic: str, text: str) -> None:
        """Logs `text`, unless the topic is rate-limited. `topic` must be a fixed word, never text from a caller."""
        if quiet := self._topics.get(topic):
            quiet.withheld, quiet.latest = quiet.withheld + 1, text
        else:
            self._topics[topic] = _Topic(self._clock() + _QUIET_SECONDS)
            self.write(text)

    def flush(self) -> None:
        """Writes the counts of withheld lines that are due. Call this periodically."""
        for topic, quiet in list(self._topics.items()):
            if self._clock() >= quiet.quiet_until:
                del self._topics[topic]
                if quiet.withheld:
                    self.note(topic, f"{quiet.latest} ({quiet.withheld:,} like this in {_QUIET_SECONDS:g} s)")
