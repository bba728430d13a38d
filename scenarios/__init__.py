"""Loads a scenario and applies changes to it. The built-in scenarios and the importers are here too."""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from .algorithms import ROUND_CLAUSES, Casting, ShareAlgorithm

__all__ = ["ROUND_CLAUSES", "Casting", "ShareAlgorithm"]

__getattr__ = lazily(__name__, {".algorithms": "ROUND_CLAUSES Casting ShareAlgorithm"})
