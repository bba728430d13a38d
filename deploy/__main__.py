"""The `apportion` command's entry point."""

import io
import os
import sys
from pathlib import Path

from ..protocol.text import printable
from .limits import ONE_THREAD


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is spelled out
    os.environ.update(ONE_THREAD | os.environ)
    match sys.argv[1:]:
        case ["node", file] if not file.startswith("-"):
            sys.exit(node(Path(file)))  # past the command-line library, which a role's process does without
        case _:
            from .cli import app

            app(prog_name="apportion")


def node(file: Path, *, insecure: bool = False) -> int:
    from .node import run_node
    from .node_settings import NodeSettings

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


if __name__ == "__main__":
    main()
