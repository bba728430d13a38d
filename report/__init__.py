"""The summary, the charts and the page of a run."""

__all__: list[str] = []
