"""The commands of the command line. Each imports what it needs when called, so that `--help` is quick."""

__all__: list[str] = []
