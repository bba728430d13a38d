"""Finds the central optimum of a share problem."""

__all__: list[str] = []
