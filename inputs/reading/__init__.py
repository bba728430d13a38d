"""Reads text, TOML, XML, JSON and tables, in the encodings and dialects in which users save them."""

__all__: list[str] = []
