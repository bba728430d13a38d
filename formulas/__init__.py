"""The formula language, its derivatives, convexity, and the best share at a price."""

__all__: list[str] = []
