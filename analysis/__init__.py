"""The central optimum, and a run's distance from it."""

__all__: list[str] = []
