"""The control units of the placement problem."""

__all__: list[str] = []
