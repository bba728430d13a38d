"""The placement problem: which server each agent lives on, for the most utility."""

__all__: list[str] = []
