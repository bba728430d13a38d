"""Our counterpart of each paper's result figures, from runs in the simulator. `make papers` draws them on one page."""

__all__: list[str] = []
