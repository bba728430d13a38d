"""The process that forks the local cluster's nodes, run as `python -m apportion.deploy.cluster.node.fork_server`.

Forking is quick and shares the libraries' memory, but a fork of the launcher would inherit every agent's cost. So the
fork server is a fresh interpreter that never sees a scenario. For each node the launcher sends it the descriptor of an
anonymous file, and only the child reads the settings in that file.

The fork server's standard input is a socket to the launcher, on which it writes the lines `started PID` and `exited PID
STATUS`. When the socket closes, because the launcher has finished or died, the fork server ends every node.

On macOS it is not safe to continue in a forked process once a system library has been used, and numpy calls Accelerate
when it is imported. So on macOS each child starts a fresh interpreter, which is slower and shares no memory.
"""

import contextlib
import gc
import importlib
import os
import select
import signal
import socket
import sys
import time
import traceback
from pathlib import Path
from typing import NoReturn

from apportion.protocol.roles.settings import unpack

from .process import run_node
from .settings import FOLDERS, NodeSettings

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 2.0
_AS_NODE = "--node"
_STARTS_AFRESH = sys.platform == "darwin" or bool(os.environ.get("APPORTION_FRESH_INTERPRETERS"))


def main(modules: list[str]) -> None:
    for module in ("uvloop", *modules):
        with contextlib.suppress(Exception):  # a node that needs the module will report the error
            importlib.import_module(module)
    gc.freeze()  # otherwise each child's garbage collector would write to every shared page, and so copy it
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    launcher = socket.socket(fileno=sys.stdin.fileno())
    try:
        with contextlib.suppress(ConnectionError):
            _serve(launcher)
    finally:
        _end_all()


def _serve(launcher: socket.socket) -> None:
    while True:
        if select.select([launcher], [], [], _POLL_SECONDS)[0]:
            _, descriptors, _, _ = socket.recv_fds(launcher, 1, 1)
            if not descriptors:
                return
            if (pid := os.fork()) == 0:
                os.dup2(os.open(os.devnull, os.O_RDONLY), launcher.detach())
                _start_afresh(descriptors[0]) if _STARTS_AFRESH else _become_node(descriptors[0])
            os.close(descriptors[0])
            launcher.sendall(b"started %d\n" % pid)
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                launcher.sendall(b"exited %d %d\n" % (ended[0], os.waitstatus_to_exitcode(ended[1])))


def _start_afresh(descriptor: int) -> NoReturn:
    try:
        os.set_inheritable(descriptor, True)
        os.execv(sys.executable, [sys.executable, "-P", "-m", __spec__.name, _AS_NODE, str(descriptor)])
    finally:
        os._exit(1)


def _become_node(descriptor: int) -> NoReturn:
    status = 1
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        with os.fdopen(descriptor, "rb") as file:
            settings = NodeSettings.from_data(unpack(file.read()))
        with contextlib.suppress(OSError):
            Path("/proc/self/comm").write_bytes(settings.name.encode())  # for ps and top, on Linux
        status = run_node(settings)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _end_all() -> None:
    os.killpg(0, signal.SIGTERM)
    os.killpg(0, signal.SIGCONT)  # a stopped node cannot handle SIGTERM until it continues
    give_up_at = time.monotonic() + _GRACE_SECONDS
    try:
        while time.monotonic() < give_up_at:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                time.sleep(_POLL_SECONDS / 4)
    except ChildProcessError:
        return
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    sys.path += filter(None, os.environ.get(FOLDERS, "").split(os.pathsep))
    if sys.argv[1:2] == [_AS_NODE]:
        _become_node(int(sys.argv[2]))
    if os.getpgrp() != os.getpid():
        sys.exit("The fork server ends its whole process group, so it must be a group leader. Use `apportion run`.")
    main(sys.argv[1:])
