"""The algorithm for a problem, from its structure alone."""

from __future__ import annotations

import math

from splitting._problem import Problem
from splitting.algorithms import (
    FISTA,
    PDPS,
    Algorithm,
    Backtracking,
    Halpern,
    Preconditioned,
    Restarted,
)
from splitting.algorithms._wrappers.preconditioned import has_unlike_parts


def choose_algorithm(problem: Problem) -> Algorithm:
    """Restarted methods, since they use whatever convexity there is near the solution.

    The rules built on γ and ρ know only the global factors, and took as many steps or more on
    each strongly convex problem in `benchmarks/untuned.py`.
    """
    algorithm: Algorithm = PDPS() if problem.F else FISTA()
    if has_unlike_parts(problem):
        algorithm = Preconditioned(algorithm)
    if problem.E and problem.E.smoothness == math.inf:
        algorithm = Backtracking(algorithm)
    return Halpern(algorithm, pull=0.5) if problem.F else Restarted(algorithm)
