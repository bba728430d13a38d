"""The servers of `safe-price` as `apportion serve` plays them, for programs that come and go at will."""

__all__: list[str] = []
