"""The `apportion` command's entry point."""

import io
import os
import sys
from pathlib import Path

from apportion.deploy.cluster.node.limits import ONE_THREAD
from apportion.protocol.text import printable


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is spelled out
    os.environ.update(ONE_THREAD | os.environ)
    match sys.argv[1:]:
        case ["node", file] if not file.startswith("-"):
            sys.exit(node(Path(file)))  # past the command-line library, which a role's process does without
        case _:
            from .app import app

            app(prog_name="apportion")


def node(file: Path, *, insecure: bool = False) -> int:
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


if __name__ == "__main__":
    main()
