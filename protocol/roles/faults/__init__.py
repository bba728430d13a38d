"""The faults that a scenario can inject into a role."""

__all__: list[str] = []
