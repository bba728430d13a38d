"""Gives each algorithm of a sweep only the parameters that it has, when the sweep varies the algorithm."""

from collections.abc import Mapping
from typing import Any

from apportion.inputs.source import Source
from apportion.problems.parameters import settable
from apportion.protocol.text import some, suggest
from apportion.scenarios.overrides import key_steps
from apportion.scenarios.plugins import find_algorithm
from apportion.scenarios.scenario import refuse_misplaced_parameters

_FOR_ANY_ALGORITHM = ("*", "masked")  # the scenario's reader accepts these under `parameters`, with no declaration


class ParameterFilter:
    """Knows which algorithms have each parameter that the user gave. It removes nothing if no algorithm is varied."""

    def __init__(self, source: Source, changes: Mapping[str, Any], variations: Mapping[str, list[Any]]) -> None:
        """Raises `InputError` for a parameter that none of the varied algorithms has."""
        self._source, self._changes = source, changes
        self._known: dict[str, list[str]] = {}
        algorithms = variations.get("algorithm", [])
        self._is_active = bool(algorithms) and all(isinstance(name, str) for name in algorithms)
        self.applied: dict[str, list[str]] = {}  # parameter → the varied algorithms that have it
        if not self._is_active:
            return
        known = {algorithm: self._parameters_of(algorithm) for algorithm in algorithms}
        for algorithm, own in known.items():
            refuse_misplaced_parameters(source, (key_steps(key)[0] for key in (*changes, *variations)), algorithm, own)
        given = [*changes.items(), *((key, value) for key, values in variations.items() for value in values)]
        for name in dict.fromkeys(name for key, value in given for name in _parameters_in(key, value)):
            self.applied[name] = [algorithm for algorithm, own in known.items() if name in own]
            if not self.applied[name]:
                choices = suggest(name, (each for own in known.values() for each in own))
                cause = f"unknown key for every algorithm of this sweep ({some(algorithms)}). {choices}"
                raise source.error(f"parameters.{name}", cause)

    def for_scenario(self) -> dict[str, Any]:
        """Returns the changes for the scenario's own algorithm, which need not be one of the varied ones."""
        return self.kept(self._changes, self._changes.get("algorithm", self._source.document.get("algorithm")))

    def for_point(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the changes for one combination. They repeat the parameters, which a change of algorithm drops."""
        given = {key: value for key, value in self._changes.items() if key_steps(key)[0] == "parameters"}
        return self.kept({**given, **point}, point["algorithm"]) if self._is_active else dict(point)

    def kept(self, changes: Mapping[str, Any], algorithm: Any) -> dict[str, Any]:
        """Returns `changes` without the parameters that `algorithm` lacks."""
        if not (self._is_active and isinstance(algorithm, str)):
            return dict(changes)
        lacking = self.applied.keys() - self._parameters_of(algorithm)
        kept = {}
        for key, value in changes.items():
            if key == "parameters" and isinstance(value, dict):
                kept[key] = {name: each for name, each in value.items() if name not in lacking}
            elif lacking.isdisjoint(_parameters_in(key, value)):
                kept[key] = value
        return kept

    def _parameters_of(self, algorithm: str) -> list[str]:
        if algorithm not in self._known:
            is_in_file = algorithm == self._source.document.get("algorithm")
            found = find_algorithm(self._source, algorithm, is_in_file=is_in_file)
            self._known[algorithm] = list(settable(found.declared))
        return self._known[algorithm]


def _parameters_in(key: str, value: Any) -> list[str]:
    """The names of the parameters that one change sets."""
    first, *rest = key_steps(key)
    names = rest[:1] or (value if isinstance(value, dict) else ())
    return [name for name in names if first == "parameters" and name not in _FOR_ANY_ALGORITHM]
