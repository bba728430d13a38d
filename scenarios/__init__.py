"""Scenario files, and for each algorithm which roles play and what each is told."""

__all__: list[str] = []
