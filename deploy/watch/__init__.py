"""The live page of `--watch`: what it is told of a run, and the server that browsers get it from."""

__all__: list[str] = []
