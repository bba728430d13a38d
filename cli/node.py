"""Runs one process of a cluster from its file. It does not import typer, which keeps the process small."""

import sys
from pathlib import Path

from apportion.deploy.cluster.node.limits import NEEDS_POSIX, can_run_nodes
from apportion.protocol.text import printable


def run_node_file(file: Path, *, insecure: bool = False) -> int:
    """Returns the exit status."""
    if not can_run_nodes():
        print(NEEDS_POSIX, file=sys.stderr)
        return 2
    from apportion.deploy.cluster.node.process import run_node
    from apportion.deploy.cluster.node.settings import NodeSettings

    try:
        settings = NodeSettings.read(file)
    except ValueError as error:
        print(printable(str(error)), file=sys.stderr)
        return 2
    if exposed := " and ".join(settings.exposed):
        if not (insecure or settings.insecure):
            print(
                printable(f"{file}: would listen on {exposed} with no keys. To allow that, add --insecure"),
                file=sys.stderr,
            )
            return 2
        print(printable(f"warning: encryption is off, and {settings.name} listens on {exposed}"), file=sys.stderr)
    try:
        return run_node(settings, stops_on_sigterm=True)
    except KeyboardInterrupt:
        return 130
