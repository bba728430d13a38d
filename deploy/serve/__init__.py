"""Runs the servers of a quota, for outside programs to join."""

__all__: list[str] = []
