"""The audit, the overhead study and the sweep. Each has its runs, its figures and its page."""

__all__: list[str] = []
