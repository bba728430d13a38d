"""The built-in scenario files and their tables."""

__all__: list[str] = []
