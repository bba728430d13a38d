"""Finds the best routing policy by linear programming. It runs in the launcher, before any role starts."""

__all__: list[str] = []
