"""The flow problem: choose the rates at which agents send jobs along fixed routes, to maximise total utility."""

__all__: list[str] = []
