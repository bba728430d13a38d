"""Users' files, however they were saved: text, TOML, XML and tables."""

__all__: list[str] = []
