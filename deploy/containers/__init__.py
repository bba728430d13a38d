"""Writes the files that Docker Compose or Swarm needs to run a scenario, and reads the observer's settings there."""

__all__: list[str] = []
