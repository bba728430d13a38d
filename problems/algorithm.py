"""An algorithm says which problem it solves, which roles play, what each is told and who may say what."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.inputs.source import Source
from apportion.protocol.messages.contract import AllowedMessage, Contract, Kind
from apportion.protocol.roles.config import RoleConfig, RoleSpec
from apportion.protocol.roles.settings import as_plain_data

from .conditions import Conditions
from .faults import Faults
from .parameters import Declared, Parameter, Parameters, fill_in, given_values
from .problem import Problem

ProblemT = TypeVar("ProblemT", bound=Problem)


@dataclass
class PlannedRole:
    """A role of a run, with the positions of the agents that it plays."""

    config: RoleConfig
    agents: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))


class AuditCase(NamedTuple):
    """What `apportion audit` runs when it is given no scenario. It must be small, as it is run 15 times a seed.

    Algorithms whose cases have the same scenario, length and seeds share a table of the scorecard.
    """

    scenario: str
    agents: int | None  # scaled to this many
    changes: dict[str, Any]
    seeds: int = 5


class Algorithm(ABC, Generic[ProblemT]):
    """What all algorithms have in common. A new one extends the subclass for its problem, such as `ShareAlgorithm`.

    That subclass has a method for each kind of role, which returns a `RoleSpec`. A field of the role's class that the
    spec leaves out gets the parameter of that name, or else the value of that name which is the role's own.
    """

    # An algorithm sets these.
    name: ClassVar[str]
    summary: ClassVar[str] = ""
    parameters: ClassVar[Declared] = {}
    contract: ClassVar[Collection[AllowedMessage]] = frozenset()  # besides `base_contract`
    default_length: ClassVar[float]
    tolerance: ClassVar[float] = 0.05  # the distance from the optimum within which a run has converged
    advice: ClassVar[str] = ""  # for a run that has not, if a longer one is not the first thing to try
    audit_case: ClassVar[AuditCase]

    # The subclass for a problem sets these.
    problem: ClassVar[type[Problem]]
    length_key: ClassVar[Literal["rounds", "duration"]]
    has_lockstep: ClassVar[bool] = False  # besides the wall clock
    base_contract: ClassVar[Contract] = frozenset()  # what the problem's own roles need
    problem_parameters: ClassVar[Declared] = {}  # those that state the problem, whatever the algorithm
    alternatives: ClassVar[frozenset[str]] = frozenset()  # parameters of which a change to one drops the others

    def check_parameters(self, parameters: dict[str, Any], problem: ProblemT) -> None:
        """Raises `ParameterError` for values that are each of the right type, and yet cannot be used."""

    @abstractmethod
    def read_problem(self, source: Source) -> ProblemT: ...

    @abstractmethod
    def plan_roles(
        self, problem: ProblemT, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        """Every role, with `calls` and `follows` filled in. One role may play several agents of one pack."""

    @abstractmethod
    def messages_per_unit(self, problem: ProblemT, parameters: dict[str, Any]) -> float:
        """A rough count for a round or a unit of model time, from which the wall clock's default speed follows."""

    @functools.cached_property
    def whole_contract(self) -> Contract:
        return self.base_contract.union(self.contract)

    @property
    def declared(self) -> Declared:
        return {**self.problem_parameters, **self.parameters}

    def check_contract(self) -> None:
        """Raises `TypeError` for a message that the problem's roles could not handle."""

    def read_parameters(self, source: Source, problem: ProblemT) -> Parameters:
        parameters = fill_in(given_values(source, self.declared), self.declared, problem, self.resources_of(problem))
        self.check_parameters(parameters.values, problem)
        return parameters

    def resources_of(self, problem: ProblemT) -> Mapping[str, Any]:
        """For each resource, what the function that gives a default for it is called with."""
        return {}

    def told(self, problem: ProblemT, values: dict[str, Any]) -> dict[str, Any]:
        """Every parameter and all common knowledge, as roles are told them."""
        return {
            name: values.get(name) if isinstance(each, Parameter) else as_plain_data(each.find(problem))
            for name, each in self.declared.items()
        }

    def fault_warnings(self, parameters: dict[str, Any], conditions: Conditions, faults: Faults) -> list[str]:
        """For injected faults that are beyond what its parameters allow for."""
        return []

    def own_length(self, parameters: dict[str, Any]) -> int | None:
        """The number of rounds, if the parameters decide it."""
        return None

    def late_limit_seconds(self, speed: float) -> float:
        """The mean lateness of a role's timers, past which the results of a run on the wall clock are in doubt."""
        return 0.02

    def telling_lateness(self, problem: ProblemT) -> float:
        """A lesser lateness, in model time, that is the likely cause if the run also ends off the optimum."""
        return math.inf

    def planned(
        self, name: str, kind: Kind, spec: RoleSpec, agents: Sequence[int] | Indices = (), **links: Any
    ) -> PlannedRole:
        settings, contract = dict(spec.settings), self.whole_contract
        config = RoleConfig(name=name, kind=kind, role=spec.role, settings=settings, contract=contract, **links)
        return PlannedRole(config, np.asarray(agents, dtype=np.intp))
