"""The buffer problem: how to divide buffer slots among servers so that the loss of jobs is least."""

__all__: list[str] = []
