"""The Python interface."""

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
    """The run failed. `result` holds what it had reached, which is also in its folder if it has one."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.summary["failure"])
        self.result = result


def load(scenario: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, **keys: Any) -> Scenario:
    """Reads and checks a built-in scenario, a scenario file or the scenario of a run folder.

    `changes` go by dotted key, as with `--set`. Top-level keys may be keyword arguments:

        load("cloud", {"servers.cpu-pool.capacity.cpu": 30}, algorithm="one-bit-price", rounds=100)

    Raises `InputError`, naming the file, the key and the cause.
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
    """Runs the scenario on a local cluster, or with `sim` in the simulator, and writes its run folder.

    `out` names the folder, and with `out=False` none is written. `processes` counts the agents' processes, and `secure`
    turns on CURVE. Raises `InputError` before anything starts, and `RunError` if the run fails. On Ctrl-C the results
    so far are saved in the folder, and then `KeyboardInterrupt` is raised.

    `outside` names the agents that other programs play. The run writes their settings into `outside/` in its folder,
    and waits for them.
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
    """The central optimum alone, as `apportion solve --json` prints it. With `out`, its tables go into that folder."""
    return solve_centrally(scenario, _folder(out), keep_tables=False)[0]


def _folder(out: str | os.PathLike[str] | bool | None) -> Path | None:
    return None if out is None or isinstance(out, bool) else Path(out)
