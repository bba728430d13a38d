"""The code that runs inside one process of a cluster. It must not import the libraries that only the launcher needs."""

__all__: list[str] = []
