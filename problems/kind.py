"""What every kind of problem must provide. Each has a file `kind.py` that fills this in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .algorithm import Algorithm
from .problem import Problem
from .report import ProblemReport
from .scaling import Scaler


@dataclass(frozen=True, kw_only=True)
class ProblemKind:
    """Everything that the rest of the launcher may know about one kind of problem."""

    problem: type[Problem]
    algorithms: tuple[Algorithm[Any], ...]  # the built-in ones
    scorer: str  # as `module:Class`, so that a run loads only the solvers that it needs
    scale: Scaler
    report: ProblemReport
    leak: Callable[..., dict[str, float]] | None = None  # what each kind of role can learn of the agents' costs
    special_scorer: Callable[[Any], str | None] = lambda problem: None  # replaces `scorer` if it returns a name
    special_reports: Mapping[str, ProblemReport] = field(
        default_factory=dict
    )  # replaces `report` if a summary has the key
