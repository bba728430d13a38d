"""Limits on weighted sums of the agents' shares, such as the flows on the lines of a power grid."""

__all__: list[str] = []
