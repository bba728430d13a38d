"""Runs the servers and the control unit of a quota, for outside programs to join."""

__all__: list[str] = []
