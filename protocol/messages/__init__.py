"""What a message is, how it is encoded and counted, and the messages of each problem."""

__all__: list[str] = []
