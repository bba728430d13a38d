"""What every role shares: messages, contracts, cost formulas, the Role interface and the ZeroMQ loop."""

__all__: list[str] = []
