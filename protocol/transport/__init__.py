"""Runs a role on ZeroMQ: its addresses, sockets, keys and event loop."""

__all__: list[str] = []
