"""What the scorers of all problems share: the recording of a run, optima over time, and certificates."""

__all__: list[str] = []
