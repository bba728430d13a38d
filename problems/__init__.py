"""The five kinds of problem, and what every problem must provide."""

__all__: list[str] = []
