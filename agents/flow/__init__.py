"""The agents of the flow problem."""

__all__: list[str] = []
