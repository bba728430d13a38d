"""All that is needed to plan a run and to score it, apart from the file that it came from."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .algorithm import Algorithm
from .conditions import Conditions
from .faults import Faults
from .parameters import Parameters
from .problem import Problem

ProblemT_co = TypeVar("ProblemT_co", bound=Problem, covariant=True)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunSpec(Generic[ProblemT_co]):
    """A problem, the algorithm that is to solve it, and the conditions under which it runs."""

    label: str  # the name of the scenario's file in messages
    algorithm: Algorithm[Any]
    problem: ProblemT_co
    parameters: Parameters
    conditions: Conditions
    faults: Faults
    tolerance: float
