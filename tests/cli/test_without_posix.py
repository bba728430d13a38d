"""The commands that must work on Windows, tried with the modules and functions hidden that it lacks."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from support import TESTS, TIMEOUT, apportion, share

HIDE = """
import os, signal, socket, sys
sys.modules.update(dict.fromkeys(["resource", "fcntl", "uvloop", "termios", "pwd", "grp"]))
for module, names in (
    (os, "fork killpg getpgrp geteuid getegid chown sched_getaffinity sched_setscheduler"),
    (signal, "SIGKILL SIGHUP SIGSTOP SIGCONT SIGCHLD"),
    (socket, "send_fds recv_fds"),
):
    for name in names.split():
        delattr(module, name)
"""


@pytest.fixture
def env():
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(HIDE, encoding="utf-8")
    return os.environ | {"PYTHONPATH": str(Path("site").absolute())}


@pytest.mark.long
def test_all_but_a_local_cluster_works(env):
    file = share(["x^2", "2 * x^2"], rounds=40)
    assert json.loads(apportion("run", file, "--sim", "--json", "--out", "out", env=env).stdout)["converged"]
    for command in (
        ["solve", file],
        ["import", "matpower", TESTS.parent / "examples" / "four_buses.m", "-o", "grid.toml"],
        ["sweep", file, "--seeds", 2],
        ["overhead", file, "--agents", "2"],
        ["audit", file, "--seeds", 1],
        ["report", "out"],
        ["compose", file, "--out", "cluster"],
    ):
        assert apportion(*command, env=env).stdout
    program = "from apportion.agents import Limiter, Share\nwith Limiter(2).slot(): print(Share.__name__)"
    done = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.stdout == "Share\n", done.stderr


@pytest.mark.parametrize("command", [["run", "cloud"], ["node", "a.toml"]])
def test_a_local_cluster_says_what_to_use_instead(command, env):
    assert (
        "add --sim, run apportion in WSL, or use `apportion compose`" in apportion(*command, status=2, env=env).stderr
    )
    assert not Path("runs").exists()
