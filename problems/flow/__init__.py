"""The flow problem: the rates of jobs along fixed routes, for the most utility."""

__all__: list[str] = []
