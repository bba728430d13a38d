"""The agents of the placement problem."""

__all__: list[str] = []
