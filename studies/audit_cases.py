"""Chooses the scenario that each algorithm is audited on, so that algorithms for one problem get the same one."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from apportion.inputs.errors import InputError
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm
from apportion.problems.registry import ALGORITHMS
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.plugins import find_algorithm
from apportion.scenarios.scaling import resized

Opener = Callable[[Mapping[str, Any]], ScenarioData]
"""Reads one scenario with some changes, and raises `InputError` if the result is not valid."""

_LENGTH_KEYS = ("rounds", "duration")


def audit_cases(
    scenarios: Sequence[Opener], algorithms: Sequence[str], changes: Mapping[str, Any]
) -> tuple[list[ScenarioData], list[str]]:
    """Returns a case for each algorithm on each scenario, and notes for the user.

    With no scenario, each named algorithm (or else every algorithm) gets its small built-in case. An algorithm that
    cannot run a scenario which another can run also gets its built-in case, with a note that says why.
    """
    names = list(dict.fromkeys(algorithms))
    if not scenarios:
        return [_built_in_case(name, changes) for name in names or ALGORITHMS], []
    cases: list[ScenarioData] = []
    strays: dict[str, str] = {}
    for opener in scenarios:
        fitting, refusals = [] if names else [opener(changes)], {}
        for name in names:
            try:
                fitting.append(opener({"algorithm": name, **changes}))
            except InputError as error:
                refusals[name] = error
        if not fitting:
            raise next(iter(refusals.values()))
        for name, refusal in refusals.items():
            strays[name] = f"{name} gets a table of its own, on {_algorithm(name).audit_case.scenario}: {refusal}"
        cases += _of_one_length(fitting)
    return cases + [_built_in_case(name, changes) for name in strays], list(strays.values())


def _algorithm(name: str) -> Algorithm[Any]:
    return find_algorithm(Source(Path(), "--algorithm", text=""), name)


def _built_in_case(name: str, changes: Mapping[str, Any]) -> ScenarioData:
    """A change of `rounds` is ignored for an algorithm whose length is a `duration`, and the other way round."""
    case, length_key = (algorithm := _algorithm(name)).audit_case, algorithm.length_key
    data = ScenarioData.of(open_scenario(case.scenario)).changed({"algorithm": name} | case.changes)
    own = {key: value for key, value in changes.items() if key == length_key or key not in _LENGTH_KEYS}
    return (resized(data, case.agents) if case.agents else data).changed(own)


def _of_one_length(cases: list[ScenarioData]) -> list[ScenarioData]:
    """Gives the cases one length if the scenario has none: one that parameters dictate, or the longest default."""
    scenarios = [data.read() for data in cases]
    if any(each.algorithm.length_key in data.document for each, data in zip(scenarios, cases, strict=True)):
        return cases
    dictated = [each.algorithm.own_length(each.parameters.values) for each in scenarios]
    length = max(filter(None, dictated), default=max(each.conditions.length for each in scenarios))
    return [
        data if own else data.changed({each.algorithm.length_key: length})
        for data, each, own in zip(cases, scenarios, dictated, strict=True)
    ]
