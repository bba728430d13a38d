"""Reads users' files as text, TOML and tables. Also defines the input errors and the limits on input size."""

__all__: list[str] = []
