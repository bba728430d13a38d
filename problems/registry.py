"""The kinds of problem. A new one is registered here, and nowhere else."""

import pkgutil

from apportion.problems.buffers.kind import BUFFERS
from apportion.problems.flow.kind import FLOW
from apportion.problems.placement.kind import PLACEMENT
from apportion.problems.routing.kind import ROUTING
from apportion.problems.scoring.scorer import Scorer
from apportion.problems.share.kind import SHARE

from .problem import Problem
from .spec import RunSpec

KINDS = {kind.problem.kind: kind for kind in (SHARE, FLOW, PLACEMENT, ROUTING, BUFFERS)}

ALGORITHMS = {algorithm.name: algorithm for kind in KINDS.values() for algorithm in kind.algorithms}
"""The built-in algorithms, by name."""


def scorer_for(spec: RunSpec[Problem]) -> Scorer[Problem]:
    kind = KINDS[spec.problem.kind]
    scorer: Scorer[Problem] = pkgutil.resolve_name(kind.special_scorer(spec.problem) or kind.scorer)(spec)
    return scorer
