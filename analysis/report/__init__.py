"""Results for people: the words and tables that the terminal and the page share, and the page itself."""

__all__: list[str] = []
