"""The flow algorithms. Each file says which roles play, and what each is told."""

__all__: list[str] = []
