"""Reads and validates a scenario: a problem, an algorithm and the conditions of a run."""

import contextlib
import copy
import gc
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from apportion.inputs.entries import Name, Positive
from apportion.inputs.errors import Strict, show, validate
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm
from apportion.problems.conditions import Conditions
from apportion.problems.faults import read_faults
from apportion.problems.parameters import settable
from apportion.problems.plugin_checks import naming_mistakes
from apportion.problems.problem import Problem
from apportion.problems.spec import RunSpec
from apportion.protocol.messages.contract import CONTROL_UNIT, Kind
from apportion.protocol.roles.clocks import LockStep, WallClock
from apportion.protocol.text import printable, quote

from .overrides import override
from .plugins import find_algorithm

FORMAT = 1

_MESSAGES_PER_SECOND = 4000  # a rate that two slow cores sustain with time to spare
_PATIENCE_SECONDS = 3.0
_PATIENCE_SECONDS_PER_AGENT = 2e-5  # a large pack needs longer to compute a round

_Entries = Annotated[list[dict[str, Any]], Field(min_length=1)]


class _Keys(Strict):
    format: int = FORMAT
    name: Name | None = None
    description: str = ""
    algorithm: str
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    rounds: Annotated[int, Field(ge=1, le=10**12)] | None = None
    duration: Positive | None = None
    clock: Literal["lockstep", "wall"] | None = None
    speed: Positive | None = None
    patience: Positive | None = None
    tolerance: Positive | None = None
    fan_in: Annotated[int, Field(ge=2)] | None = None
    masked: bool | None = None
    round_seconds: Annotated[float, Field(ge=1e-6, le=1e9)] | None = None
    time_of_day: str | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    faults: dict[str, Any] = Field(default_factory=dict)
    servers: _Entries
    agents: _Entries


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scenario(RunSpec[Problem]):
    """A validated scenario: a problem, an algorithm and the conditions of a run.

    Get one from `load`, and pass it to `run` or `solve`. Its attributes are not part of the public interface.
    """

    name: str
    source: Source  # includes the changes, but not the defaults
    document: dict[str, Any]  # includes the changes and the defaults
    tables: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.algorithm.name}, {len(self.problem.agents):,} agents>"


def read_scenario(source: Source, changes: Mapping[str, Any], *, keeps_rows: bool = False) -> Scenario:
    """Applies `changes`, whose keys are dotted, and validates the scenario.

    If the changes choose another `algorithm`, the file's parameters are dropped.
    """
    document = source.document
    _check_format(source)
    is_in_file = changes.get("algorithm", document.get("algorithm")) == document.get("algorithm")
    if not is_in_file:
        document.pop("parameters", None)
    for key, value in changes.items():
        override(source, key, value)
    _check_format(source)
    if document.keys() - _Keys.model_fields.keys() and isinstance(named := document.get("algorithm"), str):
        declared = find_algorithm(source, named, is_in_file=is_in_file).declared
        refuse_misplaced_parameters(source, document, named, settable(declared))
    keys = validate(_Keys, document, source.error)
    algorithm = find_algorithm(source, keys.algorithm, is_in_file=is_in_file)
    if "masked" in keys.parameters and "masked" not in algorithm.declared:  # users often put it there
        document["masked"] = document["parameters"].pop("masked")
        keys = validate(_Keys, document, source.error)
    for key in ("fan_in", "masked", "round_seconds", "time_of_day"):
        if getattr(keys, key) not in (None, False) and key not in algorithm.problem.own_keys:
            raise source.error(key, f"applies to the share problem, which {algorithm.name} does not solve")
    if changed := {key for key in algorithm.alternatives if f"parameters.{key}" in changes}:
        for key in algorithm.alternatives - changed:
            document["parameters"].pop(key, None)
    with naming_mistakes(type(algorithm), source.label):
        with _collector_paused():
            problem = algorithm.read_problem(source)
        parameters = algorithm.read_parameters(source, problem)
        conditions = _read_conditions(source, keys, algorithm, problem, parameters.values)
    hubs = [name for row in source.rows["servers"] for name in row.names] + problem.added_servers
    if not keeps_rows:
        source.rows.clear()  # the rows hold the tables' cells, which take far more memory than the problem
    hubs += [CONTROL_UNIT] * any(Kind.CONTROL_UNIT in allowed for allowed in algorithm.whole_contract)
    faults = read_faults(source, problem.agents, hubs, conditions)
    source.warnings += algorithm.fault_warnings(parameters.values, conditions, faults)
    name = keys.name or source.path.stem
    resolved = {"format": FORMAT, "name": name} | copy.deepcopy(document)
    resolved |= {"seed": keys.seed, algorithm.length_key: conditions.length, "parameters": parameters.values}
    resolved |= conditions.clock.keys()
    if algorithm.own_length(parameters.values):
        del resolved[algorithm.length_key]
    return Scenario(
        name=name,
        label=source.label,
        algorithm=algorithm,
        problem=problem,
        parameters=parameters,
        conditions=replace(conditions, prompt=not faults.strike_everyone),
        faults=faults,
        tolerance=keys.tolerance or algorithm.tolerance,
        source=source,
        document=resolved,
        tables=source.tables,
        warnings=source.warnings,
    )


def refuse_misplaced_parameters(
    source: Source, keys: Iterable[str], algorithm: str, parameters: Container[str]
) -> None:
    """Raises `InputError` if one of the top-level `keys` is unknown there, but is a parameter of the algorithm."""
    for key in keys:
        if key in parameters and key not in _Keys.model_fields:
            advice = f"Did you mean {quote(f'parameters.{key}')}, which is a parameter of {printable(algorithm)}?"
            raise source.error(key, f"unknown key. {advice}")


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Pauses the garbage collector, which would repeatedly scan a large table's cells and free nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _check_format(source: Source) -> None:
    given = source.document.get("format", FORMAT)
    if given != FORMAT:
        advice = " A newer release of apportion may read it" if type(given) is int and given > FORMAT else ""
        advice += " Write it with no quotes" * (given == str(FORMAT))
        raise source.error("format", f"is {show(given)}, but this release reads format {FORMAT}.{advice}")


def _read_conditions(
    source: Source, keys: _Keys, algorithm: Algorithm[Any], problem: Problem, parameters: dict[str, Any]
) -> Conditions:
    in_rounds = algorithm.length_key == "rounds"
    length, other = (keys.rounds, "duration") if in_rounds else (keys.duration, "rounds")
    if getattr(keys, other) is not None:
        raise source.error(other, f"does not apply to {algorithm.name}, whose length is set by {algorithm.length_key}")
    if keys.clock == "lockstep" and not algorithm.has_lockstep:
        raise source.error("clock", f"{algorithm.name} has no common rounds, so it runs on the wall clock only")
    default_speed = float(f"{_MESSAGES_PER_SECOND / algorithm.messages_per_unit(problem, parameters):.2g}")
    clock = LockStep() if algorithm.has_lockstep and keys.clock != "wall" else WallClock(keys.speed or default_speed)
    if keys.speed is not None and not clock.has_deadlines:
        source.warnings.append("speed has no effect in lock-step. It applies with --clock wall")
    own_length = algorithm.own_length(parameters)
    if own_length and length:
        source.warnings.append(f"rounds has no effect, as the parameters of {algorithm.name} make it {own_length:,}")
    length = own_length or length or algorithm.default_length
    if (problem.join >= length + in_rounds).all():
        raise source.error(algorithm.length_key, f"the run ends at {length:g}, before the first agent joins")
    return Conditions(
        seed=keys.seed,
        length=length,
        clock=clock,
        patience_seconds=keys.patience or _PATIENCE_SECONDS + _PATIENCE_SECONDS_PER_AGENT * len(problem.agents),
    )
