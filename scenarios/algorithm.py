"""An algorithm says which problem it solves, which roles play, what each is told and who may say what."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from ..protocol.arrays import Indices
from ..protocol.contract import Contract, Kind
from ..protocol.part import Part
from ..protocol.role import Role
from .errors import Model, validate
from .problem import Problem
from .source import Source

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


@dataclass
class Parameters:
    values: dict[str, Any] = field(default_factory=dict)  # as a scenario file would spell them
    common_knowledge: dict[str, Any] = field(default_factory=dict)  # defaults worked out from the whole problem


@dataclass
class Player:
    part: Part
    agents: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # those that it plays


class Algorithm(ABC, Generic[ProblemT]):
    name: ClassVar[str]
    summary: ClassVar[str]
    contract: ClassVar[Contract]
    problem: ClassVar[type[Problem]]
    length_key: ClassVar[Literal["rounds", "duration"]]
    default_length: ClassVar[float]
    tolerance: ClassVar[float] = 0.05  # the error within which a run has converged

    @abstractmethod
    def read_problem(self, source: Source) -> ProblemT: ...

    @abstractmethod
    def read_parameters(self, source: Source, problem: ProblemT) -> Parameters: ...

    @abstractmethod
    def cast(
        self, problem: ProblemT, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[Player]:
        """Every role, with `calls` and `follows` filled in. One role may play several agents of one pack."""

    def part(self, name: str, kind: Kind, role: type[Role], settings: dict[str, Any], **links: Any) -> Part:
        return Part(name=name, kind=kind, role=role, settings=settings, contract=self.contract, **links)


def given_parameters(source: Source, keys: type[Model]) -> Model:
    given = source.document.get("parameters", {})
    return validate(keys, given, lambda key, cause: source.error(f"parameters.{key}", cause))
