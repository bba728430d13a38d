"""The commands of the command line. Each imports its dependencies when called, so that `--help` is quick."""

__all__: list[str] = []
