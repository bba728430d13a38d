"""Scenario files, and for each algorithm which roles play and what each is told."""

from typing import TYPE_CHECKING

from ..protocol.exports import lazily

if TYPE_CHECKING:
    from .algorithms import ROUND_CLAUSES, Casting, ShareAlgorithm

__all__ = ["ROUND_CLAUSES", "Casting", "ShareAlgorithm"]

__getattr__ = lazily(__name__, algorithms="ROUND_CLAUSES Casting ShareAlgorithm")
