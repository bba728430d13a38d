"""The agents of the share problem."""

__all__: list[str] = []
