"""Control units: each turns the servers' readings into a broadcast."""

__all__: list[str] = []
