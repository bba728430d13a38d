"""Scoring for share problems whose agents have needs: the most that can be delivered, and what a run delivered."""

__all__: list[str] = []
