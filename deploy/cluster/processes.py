"""The launcher's side of the fork server. It starts nodes, learns when they exit, and stops any that remain."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from apportion.deploy.cluster.node.limits import KEEP_MEMORY, ONE_THREAD
from apportion.deploy.cluster.node.settings import FOLDERS, NodeSettings
from apportion.protocol.roles.settings import pack

_ANSWER_SECONDS = 60.0
_END_SECONDS = 5.0


class LocalProcesses:
    """The nodes that run on this machine, as children of one fork server."""

    def __init__(self, modules: Iterable[str], folders: Iterable[Path], log: Path) -> None:
        """Starts the fork server, which imports `modules` once before it forks.

        `folders` are also searched for the modules. The nodes' output goes to `log`.
        """
        self._names: dict[int, str] = {}
        self._ends: list[tuple[str, str]] = []
        self._unread = b""
        self._socket, theirs = socket.socketpair()
        with theirs, log.open("ab") as output:
            self._fork_server = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.node.fork_server", *modules],
                stdin=theirs.fileno(),
                stdout=output,
                stderr=output,
                env=KEEP_MEMORY | os.environ | ONE_THREAD | {FOLDERS: os.pathsep.join(map(str, folders))},
                process_group=0,  # so that Ctrl-C reaches only the launcher
            )

    def start(self, settings: NodeSettings) -> int:
        """Starts a node and returns its process id. Raises OSError if that fails."""
        self._socket.settimeout(_ANSWER_SECONDS)
        with tempfile.TemporaryFile() as file:
            file.write(pack(settings.to_data()))
            file.seek(0)
            socket.send_fds(self._socket, [b"."], [file.fileno()])
            started = len(self._names)
            while len(self._names) == started:  # macOS may lose a descriptor that is closed before it has arrived
                self._read(settings.name)
        return next(reversed(self._names))

    def ends(self) -> list[tuple[str, str]]:
        """Returns each node that has exited since the last call, with a description of how."""
        self._socket.setblocking(False)
        # Either there is nothing to read or the fork server has gone. The nodes keep running without it.
        with contextlib.suppress(OSError):
            self._read("")
        ends, self._ends = self._ends, []
        return ends

    def close(self) -> None:
        self._socket.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._fork_server.wait(_END_SECONDS)
        if self._fork_server.returncode != 0:
            with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS refuses to signal a group of zombies
                os.killpg(self._fork_server.pid, signal.SIGKILL)
            self._fork_server.wait()

    def _read(self, starting: str) -> None:
        if not (data := self._socket.recv(65536)):
            raise ConnectionError("the process that starts the nodes has ended")
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in lines:
            pid, *status = map(int, line.split()[1:])
            if not status:
                self._names[pid] = starting
            elif status[0] < 0:
                self._ends.append(
                    (self._names[pid], f"was killed by signal {-status[0]} ({signal.strsignal(-status[0])})")
                )
            else:
                self._ends.append((self._names[pid], f"exited with status {status[0]}"))
