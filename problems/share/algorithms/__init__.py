"""The share algorithms. Each algorithm's file declares its roles and their settings."""

__all__: list[str] = []
