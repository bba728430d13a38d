"""Runs a plan in one process, on virtual time."""

__all__: list[str] = []
