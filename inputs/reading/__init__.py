"""Users' files, however they were saved: text, TOML, XML, JSON and tables."""

__all__: list[str] = []
