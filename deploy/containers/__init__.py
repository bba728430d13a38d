"""Writes what Docker Compose or Swarm needs to run a scenario, and plays the observer there."""

__all__: list[str] = []
