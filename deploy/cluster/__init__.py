"""Runs a plan as operating-system processes, and observes them."""

__all__: list[str] = []
