"""The page of a run in progress, drawn from its recording."""

__all__: list[str] = []
