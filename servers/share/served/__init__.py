"""The servers of `safe-price` as `apportion serve` runs them, for programs that join and leave at any time."""

__all__: list[str] = []
