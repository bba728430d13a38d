"""The agents' rules, one to a file."""

__all__: list[str] = []
