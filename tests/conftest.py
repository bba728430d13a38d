import contextlib
import os
import shutil
import subprocess

import numpy as np
import psutil
import pytest
from hypothesis import settings

from support import COMMAND

settings.register_profile("repeatable", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _as_under_a_driver():
    """Both drivers silence numpy, and leave it to the roles to notice a NaN."""
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def launch():
    """Starts `apportion` in the background. Whatever is left of it is killed after the test."""
    started = []

    def start(*arguments, env=None, prefix=()):
        process = subprocess.Popen(
            [*prefix, *COMMAND, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | (env or {}),
            process_group=0,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
            process.kill()
        process.communicate()


def _compose(*commands):
    def works(*command):
        return shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0

    if works("docker", "info"):
        for command in commands:
            if works(*command, "version"):
                return command
    lacking = pytest.fail if os.environ.get("APPORTION_TEST_EVERYTHING") else pytest.skip
    return lacking(f"there is no Docker engine with {' or '.join(map(' '.join, commands))}")


@pytest.fixture(scope="session")
def compose_command():
    return _compose(["docker", "compose"], ["docker-compose"])


@pytest.fixture(params=["1.29", "v2"])
def each_compose(request):
    """`APPORTION_COMPOSE_V2` may name a program that is not installed as Docker's plug-in."""
    if request.param == "v2":
        return _compose([os.environ.get("APPORTION_COMPOSE_V2", "docker-compose-v2")], ["docker", "compose"])
    return _compose(["docker-compose"])


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright  # slow to load, and few tests need it

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("APPORTION_TEST_EVERYTHING") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="session")
def c_compiler():
    compiler = shutil.which("cc")
    check = [compiler, "-fsyntax-only", "-x", "c", "-"]
    if compiler and subprocess.run(check, input=b"#include <zmq.h>", capture_output=True).returncode == 0:
        return compiler
    lacking = pytest.fail if os.environ.get("APPORTION_TEST_EVERYTHING") else pytest.skip
    return lacking("there is no C compiler with libzmq's headers")
