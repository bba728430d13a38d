"""The base class of all algorithms.

An algorithm declares which problem it solves, which roles run, which settings each role gets, and which messages the
roles may send to each other.
"""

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
    """One role of a run. `agents` holds the indices of the agents that it runs, and is empty for any other role."""

    config: RoleConfig
    agents: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))


class AuditCase(NamedTuple):
    """The scenario on which `apportion audit` runs an algorithm when the user gives none.

    Keep it small, because the audit runs it 15 times for each seed. Algorithms whose cases have the same scenario,
    length and seeds share a table of the scorecard.

    - `scenario` is the name of a built-in scenario.
    - `agents` is the number of agents to which the scenario is scaled. With None it keeps its size.
    - `changes` overrides keys of the scenario, such as `{"rounds": 250}`.
    - `seeds` is the number of seeds to run.
    """

    scenario: str
    agents: int | None
    changes: dict[str, Any]
    seeds: int = 5


class Algorithm(ABC, Generic[ProblemT]):
    """The base class of all algorithms. A new one extends the subclass for its problem, such as `ShareAlgorithm`.

    That subclass has a method for each kind of role. The method returns a `RoleSpec`, which names the role's class and
    its settings. A field of that class that the settings leave out is filled by name, from the parameters or from the
    values that the launcher has for that role, such as its `seed`.
    """

    # Each algorithm sets these attributes.
    name: ClassVar[str]  # the name that scenarios and results use
    summary: ClassVar[str] = ""  # one line for `apportion list`
    parameters: ClassVar[Declared] = {}  # each `Parameter` and `CommonKnowledge`, by name
    contract: ClassVar[Collection[AllowedMessage]] = frozenset()  # the messages that it adds to `base_contract`
    default_length: ClassVar[float]  # in rounds or model time, for a scenario that gives no length
    tolerance: ClassVar[float] = 0.05  # the distance from the optimum within which a run has converged
    advice: ClassVar[str] = ""  # what to try if a run has not converged; by default, a longer run
    audit_case: ClassVar[AuditCase]

    # The base class for each problem sets these attributes.
    problem: ClassVar[type[Problem]]
    length_key: ClassVar[Literal["rounds", "duration"]]
    has_lockstep: ClassVar[bool] = False  # whether it can run in lock-step as well as on the wall clock
    base_contract: ClassVar[Contract] = frozenset()  # the messages that the problem's built-in roles need
    problem_parameters: ClassVar[Declared] = {}  # parameters that define the problem, for any algorithm
    alternatives: ClassVar[frozenset[str]] = frozenset()  # overriding one of these parameters removes the others

    def check_parameters(self, parameters: dict[str, Any], problem: ProblemT) -> None:
        """Checks the parameters beyond their types and bounds. By default it accepts them all.

        `parameters` has the values by name, with the defaults filled in, and `problem` is the scenario's problem. Raise
        `ParameterError` to refuse the run.
        """

    @abstractmethod
    def read_problem(self, source: Source) -> ProblemT: ...

    @abstractmethod
    def plan_roles(
        self, problem: ProblemT, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        """Returns every role of the run, with its links (`calls` and `follows`) filled in.

        `packs` lists groups of agents by index. One role may run several agents, if they are all in one group.
        """

    @abstractmethod
    def messages_per_unit(self, problem: ProblemT, parameters: dict[str, Any]) -> float:
        """Estimates the messages in a round, or in a unit of model time. This sets the wall clock's default speed."""

    @functools.cached_property
    def whole_contract(self) -> Contract:
        return self.base_contract.union(self.contract)

    @property
    def declared(self) -> Declared:
        return {**self.problem_parameters, **self.parameters}

    def check_contract(self) -> None:
        """Raises `TypeError` if the contract has a message that the problem's roles could not handle."""

    def read_parameters(self, source: Source, problem: ProblemT) -> Parameters:
        parameters = fill_in(given_values(source, self.declared), self.declared, problem, self.resources_of(problem))
        self.check_parameters(parameters.values, problem)
        return parameters

    def resources_of(self, problem: ProblemT) -> Mapping[str, Any]:
        """Returns, for each resource, the argument for a function that computes a `per_resource` default."""
        return {}

    def told(self, problem: ProblemT, values: dict[str, Any]) -> dict[str, Any]:
        """Returns every parameter and all common knowledge by name, as the plain data that roles are given."""
        return {
            name: values.get(name) if isinstance(each, Parameter) else as_plain_data(each.find(problem))
            for name, each in self.declared.items()
        }

    def fault_warnings(self, parameters: dict[str, Any], conditions: Conditions, faults: Faults) -> list[str]:
        """Returns a warning for each injected fault that is worse than the parameters allow for."""
        return []

    def own_length(self, parameters: dict[str, Any]) -> int | None:
        """Returns the number of rounds if the parameters determine it, and None if the scenario does."""
        return None

    def late_limit_seconds(self, speed: float) -> float:
        """Returns how late a role's timers may be on average before the results of a wall-clock run are in doubt."""
        return 0.02

    def telling_lateness(self, problem: ProblemT) -> float:
        """Returns a stricter limit on lateness, in model time, for a run that ends away from the optimum.

        Timers that were later than this are reported as the likely cause.
        """
        return math.inf

    def planned(
        self, name: str, kind: Kind, spec: RoleSpec, agents: Sequence[int] | Indices = (), **links: Any
    ) -> PlannedRole:
        settings, contract = dict(spec.settings), self.whole_contract
        config = RoleConfig(name=name, kind=kind, role=spec.role, settings=settings, contract=contract, **links)
        return PlannedRole(config, np.asarray(agents, dtype=np.intp))
