"""The `apportion` command's entry point."""

import io
import os
import sys
from pathlib import Path

from apportion.deploy.cluster.node.limits import ONE_THREAD

from .node import run_node_file


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # escape characters that the terminal cannot show
    os.environ.update(ONE_THREAD | os.environ)
    match sys.argv[1:]:
        case ["node", file] if not file.startswith("-"):
            sys.exit(run_node_file(Path(file)))
        case _:
            from .app import app

            app(prog_name="apportion")


if __name__ == "__main__":
    main()
