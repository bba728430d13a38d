"""`Limiter` and `Share`, the clients that users embed in their own programs."""

__all__: list[str] = []
