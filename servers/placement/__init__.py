"""The servers of the placement problem."""

__all__: list[str] = []
