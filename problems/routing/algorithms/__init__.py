"""The routing algorithms. Each file declares the roles of one algorithm and their settings."""

__all__: list[str] = []
