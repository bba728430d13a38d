"""The agents of the buffer problem."""

__all__: list[str] = []
