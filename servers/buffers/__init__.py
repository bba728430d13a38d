"""The servers of the buffer problem."""

__all__: list[str] = []
