"""The live page of `--watch`, and the web server that provides it."""

__all__: list[str] = []
