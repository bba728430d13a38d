"""Reads a share problem from a scenario file."""

__all__: list[str] = []
