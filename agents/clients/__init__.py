"""`Limiter` and `Share`, which real programs embed."""

__all__: list[str] = []
