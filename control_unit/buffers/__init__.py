"""The control units of the buffer problem."""

__all__: list[str] = []
