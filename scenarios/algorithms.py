"""Aliases for programs that import these names from here. `apportion.problems` has the preferred names."""

from apportion.problems.share.algorithms.broadcast import ROUND_MESSAGES, ShareAlgorithm
from apportion.protocol.roles.config import RoleSpec

__all__ = ["ROUND_CLAUSES", "Casting", "ShareAlgorithm"]

ROUND_CLAUSES, Casting = ROUND_MESSAGES, RoleSpec
