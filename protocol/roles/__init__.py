"""The interface between a role and its driver, with the clocks, the checks and the injected faults."""

__all__: list[str] = []
