"""How long each block's and each entry's steps are, beside the others'."""

from __future__ import annotations

from splitting._problem import Problem
from splitting.algorithms._balance.diagonal import Leaves
from splitting.algorithms._balance.fixed import has_columns
from splitting.algorithms._balance.metric import Metric, balance_for

__all__ = ["Metric", "balance_for", "has_unlike_parts"]


def has_unlike_parts(problem: Problem) -> bool:
    """Whether `Preconditioned` would give the problem more than one τ or σ."""
    return Leaves.helps(problem) if problem.F else has_columns(problem)
