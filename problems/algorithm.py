"""An algorithm says which problem it solves, which roles play, what each is told and who may say what."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.inputs.errors import Model, validate
from apportion.inputs.source import Source
from apportion.protocol.messages.contract import Contract, Kind
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import Role

from .problem import Problem

ProblemT = TypeVar("ProblemT", bound=Problem)

SAMPLES = 500
"""How often in a run a role reports its state."""


@dataclass(frozen=True, kw_only=True)
class Conditions:
    seed: int
    length: float  # rounds, or model time
    lockstep: bool
    speed: float  # units of a role's time in a second; 1 in lock-step
    patience_seconds: float
    prompt: bool = True  # no fault holds messages up on purpose


@dataclass
class Parameters:
    values: dict[str, Any] = field(default_factory=dict)  # as a scenario file would spell them
    common_knowledge: dict[str, Any] = field(default_factory=dict)  # defaults worked out from the whole problem


@dataclass
class PlannedRole:
    config: RoleConfig
    agents: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # those that it plays


class RoleSpec(NamedTuple):
    role: type[Role]
    settings: dict[str, Any]  # plain data: numbers, text, lists and tables


class AuditCase(NamedTuple):
    """What `apportion audit` runs when it is given no scenario. It must be small, as it is run some thirty times."""

    scenario: str
    agents: int | None  # scaled to this many
    changes: dict[str, Any]


class Algorithm(ABC, Generic[ProblemT]):
    name: ClassVar[str]
    summary: ClassVar[str] = ""
    contract: ClassVar[Contract]
    problem: ClassVar[type[Problem]]
    length_key: ClassVar[Literal["rounds", "duration"]]
    default_length: ClassVar[float]
    has_lockstep: ClassVar[bool] = False  # besides the wall clock
    tolerance: ClassVar[float] = 0.05  # the distance from the optimum within which a run has converged
    advice: ClassVar[str] = ""  # for a run that has not, if a longer one is not the first thing to try
    audit_case: ClassVar[AuditCase]
    alternatives: ClassVar[frozenset[str]] = frozenset()  # parameters of which a change to one drops the others

    @abstractmethod
    def read_problem(self, source: Source) -> ProblemT: ...

    @abstractmethod
    def read_parameters(self, source: Source, problem: ProblemT) -> Parameters: ...

    @abstractmethod
    def plan_roles(
        self, problem: ProblemT, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        """Every role, with `calls` and `follows` filled in. One role may play several agents of one pack."""

    @abstractmethod
    def messages_per_unit(self, problem: ProblemT, parameters: dict[str, Any]) -> float:
        """A rough count for a round or a unit of model time, from which the wall clock's default speed follows."""

    def scale_parameters(self, given: dict[str, Any], factor: float) -> dict[str, Any]:
        """A scenario's own parameters, for `factor` times its agents and capacities."""
        return given

    def own_length(self, parameters: dict[str, Any]) -> int | None:
        """The number of rounds, if the parameters decide it."""
        return None

    def late_limit_seconds(self, speed: float) -> float:
        """The mean lateness of a role's timers, past which the results of a run on the wall clock are in doubt."""
        return 0.02

    def telling_lateness(self, problem: ProblemT) -> float:
        """A lesser lateness, in model time, that is the likely cause if the run also ends off the optimum."""
        return math.inf

    def config(self, name: str, kind: Kind, role: type[Role], settings: dict[str, Any], **links: Any) -> RoleConfig:
        return RoleConfig(name=name, kind=kind, role=role, settings=settings, contract=self.contract, **links)


def thinning(excess: float) -> int:
    """How many times less often to report, where the observer would get `excess` times too much.

    A power of 2, so that it does not tell a process the number of agents.
    """
    return 1 << (max(math.ceil(excess), 1) - 1).bit_length()


def scaled(given: dict[str, Any], **factors: float) -> dict[str, Any]:
    """Multiplies those of the named parameters that are given, whether as one number or as one for each resource."""

    def times(value: Any, factor: float) -> Any:
        return {key: each * factor for key, each in value.items()} if isinstance(value, dict) else value * factor

    return given | {name: times(given[name], factor) for name, factor in factors.items() if name in given}


def given_parameters(source: Source, keys: type[Model]) -> Model:
    given = source.document.get("parameters", {})
    return validate(keys, given, lambda key, cause: source.error(f"parameters.{key}", cause))
