"""The parameters that an algorithm declares, and how their values are read from a scenario's `[parameters]`."""

import builtins
import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from pydantic import Field, create_model

from apportion.inputs.errors import EVERY, InputError, Strict, validate
from apportion.inputs.source import Source
from apportion.protocol.roles.settings import as_plain_data
from apportion.protocol.text import printable, quote, suggest

from .problem import Problem

_REQUIRED: Any = object()


@dataclass(frozen=True)
class Parameter:
    """Declares one key of a scenario's `[parameters]`, such as `Parameter(float, 0.1, above=0)`.

    Put it in the algorithm's `parameters` dictionary. Users can then set it by that name in a scenario, with `--set` or
    in `sweep`.

    - `type` is `float`, `int`, `bool`, `str`, a `Literal` of choices, or a list of one of these.
    - `default` is used when the scenario gives no value. Without a default, the scenario must give one. A default of
      None makes the parameter optional. A default that is a function is called with the whole problem, so the run lists
      its result as common knowledge.
    - `above` and `below` are exclusive bounds on the value, and `at_least` and `at_most` are inclusive bounds.
    - `per_resource` is for the share problem. A scenario then gives one value or a table by resource, and a role gets a
      list. A default that is a function is then called with an `EvenSplit` for each resource.
    - `scaling` is for a study that runs k times as many agents. A value that the scenario gives is multiplied by k to
      this power.
    """

    type: Any
    default: Any = _REQUIRED
    _: KW_ONLY
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    per_resource: bool = False
    scaling: float = 0.0

    @functools.cached_property
    def model(self) -> builtins.type[Strict]:
        """A pydantic model that validates one value of this parameter, under the key `value`."""
        bounds = Field(gt=self.above, ge=self.at_least, lt=self.below, le=self.at_most)
        return create_model("Parameter", __base__=Strict, value=(self.type, bounds))

    def checked(self, key: str, value: Any) -> Any:
        """Returns the validated `value`.

        Raises `ParameterError` for `key` if it has the wrong type or is out of bounds.
        """
        try:
            return validate(self.model, {"value": value}, lambda _, cause: InputError(cause)).model_dump()["value"]
        except InputError as error:
            raise ParameterError(key, str(error)) from None

    def scaled(self, value: Any, factor: float) -> Any:
        """Returns `value`, adjusted by `scaling` for a run with `factor` times as many agents."""
        if isinstance(value, dict):
            return {resource: self.scaled(each, factor) for resource, each in value.items()}
        value *= factor**self.scaling
        return round(value) if self.type is int else value


@dataclass(frozen=True)
class CommonKnowledge:
    """Declares a value that is computed from the whole problem and given to the roles at the start.

    Put it in the algorithm's `parameters` dictionary. A scenario cannot set it, and the summary of every run lists it
    under `common_knowledge`.

    - `find` is a function that takes the problem and returns the value.
    - `description`, if given, is shown in the summary in place of the value. Use it for a long value.
    """

    find: Callable[[Any], Any]
    description: str = ""


NUMBER_OF_AGENTS = CommonKnowledge(lambda problem: len(problem.agents))
"""Common knowledge of the number of agents in the scenario, including those that join late or leave early."""

Declared = Mapping[str, Parameter | CommonKnowledge]


class ParameterError(ValueError):
    """Raise this from `check_parameters` to refuse a run because of a parameter.

    `name` is the parameter's name, and `cause` says what is wrong with it. The user sees an error of the form
    `shop.toml: parameters.<name>: <cause>`.
    """

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name, self.cause = name, cause


@dataclass
class Parameters:
    """The parameters of one run."""

    values: dict[str, Any] = field(default_factory=dict)  # in the form that a scenario file would have
    common_knowledge: dict[str, Any] = field(default_factory=dict)  # what was worked out from the whole problem


def settable(declared: Declared) -> dict[str, Parameter]:
    """Returns the parameters that a scenario may set, which leaves out the common knowledge."""
    return {name: each for name, each in declared.items() if isinstance(each, Parameter)}


def given_values(source: Source, declared: Declared) -> dict[str, Any]:
    """Returns the parameters that the scenario gives, after checking them.

    A `per_resource` parameter becomes a table by resource, in which the key `EVERY` may stand for all resources.
    """
    known, values = settable(declared), {}
    for name, value in source.document.get("parameters", {}).items():
        if name not in known:
            unknown = f"unknown key for the algorithm {printable(source.document['algorithm'])}. {suggest(name, known)}"
            derived = "is computed from the problem, and cannot be set"
            raise ParameterError(name, derived if name in declared else unknown)
        parameter = known[name]
        if parameter.per_resource and isinstance(value, dict):
            values[name] = {key: parameter.checked(f"{name}.{key}", each) for key, each in value.items()}
        else:
            value = parameter.checked(name, value)
            values[name] = {EVERY: value} if parameter.per_resource else value
    return values


def fill_in(given: dict[str, Any], declared: Declared, problem: Problem, resources: Mapping[str, Any]) -> Parameters:
    """Adds defaults and common knowledge to the `given` values.

    `resources` has, for each resource, the argument for a function that computes a `per_resource` default.
    """
    result = Parameters()
    for name, each in declared.items():
        if isinstance(each, CommonKnowledge):
            result.common_knowledge[name] = each.description or as_plain_data(each.find(problem))
        elif each.per_resource:
            if not resources:
                raise ParameterError(name, "is declared `per_resource`, which this kind of problem does not allow")
            own = given.get(name, {})
            for resource in own.keys() - {EVERY, *resources}:
                cause = f"no resource is named {quote(resource)}. {suggest(resource, resources)}"
                raise ParameterError(f"{name}.{resource}", cause)
            chosen = {resource: own.get(resource, own.get(EVERY)) for resource in resources}
            defaults = {key: _default(name, each, resources[key]) for key, value in chosen.items() if value is None}
            result.values[name] = chosen | defaults
            if defaults and callable(each.default):
                result.common_knowledge[name] = defaults
        elif name in given:
            result.values[name] = given[name]
        elif each.default is not None:
            result.values[name] = _default(name, each, problem)
            if callable(each.default):
                result.common_knowledge[name] = result.values[name]
    return result


def _default(name: str, parameter: Parameter, basis: Any) -> Any:
    if parameter.default is _REQUIRED:
        raise ParameterError(name, f"is missing. Give it in the scenario, or with --set parameters.{name}=…")
    value = as_plain_data(parameter.default(basis) if callable(parameter.default) else parameter.default)
    try:
        return parameter.checked(name, value)
    except ParameterError as error:
        raise ParameterError(name, f"its default {error.cause}") from None
