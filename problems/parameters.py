"""The parameters that an algorithm declares, and how their values follow from a scenario's `[parameters]`."""

import builtins
import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from pydantic import Field, create_model

from apportion.inputs.errors import EVERY, InputError, Strict, validate
from apportion.inputs.source import Source
from apportion.protocol.roles.settings import as_plain_data
from apportion.protocol.text import quote, suggest

from .problem import Problem

_REQUIRED: Any = object()


@dataclass(frozen=True)
class Parameter:
    """One key of `[parameters]`, such as `Parameter(float, 0.1, above=0)`. `--set` and `sweep` reach it by its name.

    `type` is `float`, `int`, `bool`, `str`, a `Literal` of choices, or a list of one of these. With no `default` the
    scenario must give a value, and with None it may leave it out. A `default` that is a function is called with the
    whole problem, so the run lists its result as common knowledge.
    """

    type: Any
    default: Any = _REQUIRED
    _: KW_ONLY
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    per_resource: bool = False  # a scenario gives one value or a table of them, and a role gets a list
    scaling: float = 0.0  # a study that has k times the agents multiplies a given value by k to this power

    @functools.cached_property
    def model(self) -> builtins.type[Strict]:
        """Checks one value, under the key `value`."""
        bounds = Field(gt=self.above, ge=self.at_least, lt=self.below, le=self.at_most)
        return create_model("Parameter", __base__=Strict, value=(self.type, bounds))

    def checked(self, key: str, value: Any) -> Any:
        """Raises `ParameterError` under that key, unless the value has the right type and lies within the bounds."""
        try:
            return validate(self.model, {"value": value}, lambda _, cause: InputError(cause)).model_dump()["value"]
        except InputError as error:
            raise ParameterError(key, str(error)) from None

    def scaled(self, value: Any, factor: float) -> Any:
        if isinstance(value, dict):
            return {resource: self.scaled(each, factor) for resource, each in value.items()}
        value *= factor**self.scaling
        return round(value) if self.type is int else value


@dataclass(frozen=True)
class CommonKnowledge:
    """A fact about the whole problem that roles are told at the start. No scenario sets it, and every run lists it.

    `find` is called with the problem. The list shows what it returns, or `description` in place of a long value.
    """

    find: Callable[[Any], Any]
    description: str = ""


NUMBER_OF_AGENTS = CommonKnowledge(lambda problem: len(problem.agents))
"""All the agents of the scenario, whenever they join or leave."""

Declared = Mapping[str, Parameter | CommonKnowledge]


class ParameterError(ValueError):
    """A parameter cannot be used. The run is refused with the scenario's file, the parameter's name and the cause."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name, self.cause = name, cause


@dataclass
class Parameters:
    """The parameters of one run."""

    values: dict[str, Any] = field(default_factory=dict)  # as a scenario file would spell them
    common_knowledge: dict[str, Any] = field(default_factory=dict)  # what was worked out from the whole problem


def given_values(source: Source, declared: Declared) -> dict[str, Any]:
    """What the scenario gives, checked. A value for each resource is a table, in which `EVERY` may stand for all."""
    settable = {name: each for name, each in declared.items() if isinstance(each, Parameter)}
    values = {}
    for name, value in source.document.get("parameters", {}).items():
        if name not in settable:
            unknown = f"unknown key. {suggest(name, settable)}"
            raise ParameterError(name, "follows from the problem, and cannot be set" if name in declared else unknown)
        parameter = settable[name]
        if parameter.per_resource and isinstance(value, dict):
            values[name] = {key: parameter.checked(f"{name}.{key}", each) for key, each in value.items()}
        else:
            value = parameter.checked(name, value)
            values[name] = {EVERY: value} if parameter.per_resource else value
    return values


def fill_in(given: dict[str, Any], declared: Declared, problem: Problem, resources: Mapping[str, Any]) -> Parameters:
    """Adds the defaults. `resources` has, for each one, what a default of that resource is worked out from."""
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
