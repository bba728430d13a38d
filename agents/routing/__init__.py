"""The agents of the routing problem."""

__all__: list[str] = []
