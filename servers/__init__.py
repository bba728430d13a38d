"""Servers: each owns its resources and meters their use."""

__all__: list[str] = []
