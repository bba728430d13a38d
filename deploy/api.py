"""The public functions for loading, running and solving a scenario."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from apportion.deploy.cluster.site import Site
from apportion.inputs.errors import InputError
from apportion.protocol.roles.config import path_of
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.scenario import Scenario, read_scenario

from .result import Result
from .runner import Options, execute, solve_centrally

__all__ = ["InputError", "Result", "RunError", "Scenario", "load", "run", "solve"]


class RunError(RuntimeError):
    """Raised by `run` when a run fails. The message gives the cause.

    `result` is the `Result` up to the failure. It is also saved in the run folder, if there is one.
    """

    def __init__(self, result: Result) -> None:
        super().__init__(result.summary["failure"])
        self.result = result


def load(scenario: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, **keys: Any) -> Scenario:
    """Reads and validates a scenario, and returns it for `run` or `solve`.

    - `scenario` is the name of a built-in scenario, the path of a scenario file, or the path of a run folder.
    - `changes` maps dotted keys to new values, as `--set` does on the command line.
    - Other keyword arguments set top-level keys, such as `rounds` or `seed`. A value of None is ignored. `algorithm`
      may be a name or a class. Choosing another algorithm drops the file's `parameters`.

    For example:

        load("cloud", {"servers.cpu-pool.capacity.cpu": 30}, algorithm="one-bit-price", rounds=100)

    Raises `InputError` for bad input. The message names the file, the key and the cause.
    """
    given = {key: value for key, value in keys.items() if value is not None}
    if isinstance(given.get("algorithm"), type):
        given["algorithm"] = path_of(given["algorithm"])
    return read_scenario(open_scenario(scenario), {**(changes or {}), **given})


def run(
    scenario: Scenario,
    *,
    sim: bool = False,
    processes: int | None = None,
    out: str | os.PathLike[str] | bool | None = None,
    secure: bool = False,
    outside: str | Iterable[str] = (),
) -> Result:
    """Runs a scenario from `load`, writes its run folder and returns a `Result`.

    - `sim` runs all roles in this process, in the simulator. By default they run as a cluster of local processes.
    - `processes` is the number of processes among which the agents are divided. By default a cluster has one for each
      agent, or 4 in all if there are more than 64 agents.
    - `out` is the path of the run folder, which must not hold results yet. By default a new folder is made under
      `runs/`. With `out=False` no folder is written.
    - `secure` encrypts and authenticates the links with ZeroMQ's CURVE.
    - `outside` names one or more agents that other programs play. The run writes their settings into `outside/` in the
      run folder, and waits for the programs to connect. This needs the cluster and a run folder.

    Raises `InputError` for bad arguments, before anything starts, and `RunError` if the run fails. On Ctrl-C, the
    results so far are saved in the run folder, if there is one, and then `KeyboardInterrupt` is raised.
    """
    site = Site(secure=secure or None, outside=(outside,) if isinstance(outside, str) else tuple(outside))
    options = Options(sim=sim, processes=processes, site=site)
    result = execute(scenario, replace(options, out=False if out is False else _folder(out)))
    if result.summary["status"] == "failed":
        raise RunError(result)
    if result.summary["status"] == "interrupted":
        raise KeyboardInterrupt(f"the results so far are in {result.folder}" if result.folder else "nothing was saved")
    return result


def solve(scenario: Scenario, *, out: str | os.PathLike[str] | Literal[False] | None = None) -> dict[str, Any]:
    """Computes the central optimum of a scenario from `load`, without running the algorithm.

    Returns the dictionary that `apportion solve --json` prints. If `out` is a path, the solution and its tables are
    also saved in that folder, which must not hold results yet. By default nothing is written.
    """
    return solve_centrally(scenario, _folder(out), keep_tables=False)[0]


def _folder(out: str | os.PathLike[str] | bool | None) -> Path | None:
    return None if out is None or isinstance(out, bool) else Path(out)
