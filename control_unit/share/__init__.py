"""The control units of the share problem."""

__all__: list[str] = []
