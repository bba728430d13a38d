"""The buffer problem: how to divide slots among servers, for the least loss of jobs."""

__all__: list[str] = []
