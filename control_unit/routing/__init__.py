"""The control units of the routing problem."""

__all__: list[str] = []
