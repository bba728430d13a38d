"""The routing problem: which jobs to admit to a network of queues, and where to send them."""

__all__: list[str] = []
