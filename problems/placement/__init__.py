"""The placement problem: choose a server for each agent, to maximise total utility."""

__all__: list[str] = []
