"""The share problem: minimise the agents' total cost, with each resource's shares adding up to its capacity."""

__all__: list[str] = []
