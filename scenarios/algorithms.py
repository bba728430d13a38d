"""The names under which the first release offered share algorithms. `apportion.problems` has their present names."""

from apportion.problems.algorithm import RoleSpec
from apportion.problems.share.algorithms.base import ROUND_MESSAGES, ShareAlgorithm

__all__ = ["ROUND_CLAUSES", "Casting", "ShareAlgorithm"]

ROUND_CLAUSES, Casting = ROUND_MESSAGES, RoleSpec
