"""Users' files, read as text, TOML and tables, with the errors and the limits that apply to them."""

__all__: list[str] = []
