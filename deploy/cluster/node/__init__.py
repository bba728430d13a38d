"""What runs inside one process of a cluster. Nothing here may load the launcher's libraries."""

__all__: list[str] = []
