"""Studies on a Dask cluster, also one that is not as it should be."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support import TIMEOUT, apportion, free_ports, share, until

pytestmark = pytest.mark.long

CLUSTER = """
import sys, distributed
port, workers, has_package = map(int, sys.argv[1:])
if not has_package:
    sys.modules["apportion"] = None
with distributed.LocalCluster(
    n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", scheduler_port=port,
    dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
):
    print("up", flush=True), sys.stdin.read()
"""


@pytest.fixture
def dask():
    """Starts a cluster, and returns it with its address."""
    started = []

    def start(workers=1, has_package=1):
        command = [sys.executable, "-c", CLUSTER, *map(str, (port := free_ports(1), workers, has_package))]
        started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        started[-1].stdout.readline()
        return started[-1], f"tcp://127.0.0.1:{port}"

    yield start
    for cluster in started:
        cluster.kill()
        cluster.communicate()


@pytest.mark.parametrize(
    ("flaw", "words"), [({"workers": 0}, "has no workers"), ({"has_package": 0}, "cannot import apportion")]
)
def test_a_cluster_that_cannot_work_gets_one_line(flaw, words, dask):
    (line,) = apportion("sweep", share(["x^2"]), "--scheduler", dask(**flaw)[1], status=1).stderr.splitlines()
    assert words in line


def test_a_sweep_whose_scheduler_dies_resumes_and_gives_the_local_figures(dask, launch):
    command = ("sweep", share(["x^2", "2 * x^2"], algorithm="aimd", rounds=1000), "--seeds", 12, "--json")
    cluster, address = dask()
    first = launch(*command, "--scheduler", address)
    until(lambda: any(path.read_text().count("\n") > 1 for path in Path("runs").glob("*/runs.jsonl")))
    cluster.kill()
    lines = [line for line in first.communicate(timeout=TIMEOUT)[1].splitlines() if " runs" not in line[:30]]
    assert (first.returncode, len(lines)) == (1, 1), lines
    assert "has stopped answering" in lines[0]
    resumed, local = (json.loads(apportion(*command, *more).stdout) for more in (["--scheduler", dask()[1]], []))
    assert resumed["resumed"] > 0
    assert resumed["points"] == local["points"]
