"""The algorithm for a problem, from its structure and from what a step is estimated to cost."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from splitting._core.blocks import Vector, leaves, size
from splitting._linalg import explicit_matrix, product_cost
from splitting._problem import Problem
from splitting.algorithms import (
    ADMM,
    FISTA,
    PDPS,
    Algorithm,
    Backtracking,
    ForwardBackward,
    Halpern,
    Preconditioned,
    Restarted,
)
from splitting.algorithms._balance import has_unlike_parts
from splitting.algorithms._methods.lifting import Lifting
from splitting.engine import Block
from splitting.engine._linear_step import PROBES, LinearStep
from splitting.operators import LinearOperator

FIRST_REVIEW = 24
"""The steps after which it is worth asking whether to factorise: easy problems end sooner."""

# Nominal seconds, as in `_linalg`: the interpreter's share of a step, and of setting ADMM up.
_STEP_OVERHEAD = 5e-5
_SETUP_OVERHEAD = 3e-3
_FACTORISATIONS = 6  # in a run of ADMM
_DEAREST_STEP = 30  # times a plain one; beyond, ADMM would have to save more than it usually does
_SHORT_LINE = 20_000


class Successor(NamedTuple):
    """An algorithm that takes over at a step, if the run has not ended by then."""

    algorithm: Algorithm
    iteration: int


def choose_algorithm(problem: Problem) -> Algorithm:
    """Restarted methods, since they use whatever convexity there is near the solution."""
    if not problem._is_convex:
        has_step = problem.F is None and problem.E and 0 < problem.E.smoothness < math.inf
        return ForwardBackward() if has_step else _guarded(ADMM(), Lifting(problem).lifted)
    algorithm: Algorithm = PDPS() if problem.F else FISTA()
    if has_unlike_parts(problem):
        algorithm = Preconditioned(algorithm)
    algorithm = _guarded(algorithm, problem)
    return Halpern(algorithm, pull=0.5) if problem.F else Restarted(algorithm)


def choose_successor(problem: Problem, x: Vector) -> Successor | None:
    """ADMM, once the plain steps have cost as much as its factorisations would.

    Nothing tells beforehand how ill-conditioned a problem is. This way an easy one pays for no
    factorisation, and a hard one takes at most about twice the time of starting with ADMM.
    """
    if not (problem._is_convex and isinstance(leaves(x)[0], np.ndarray)):
        return None
    operators = _operators(problem)
    blocks = [B for A in operators for B in (A.block_entries() or {(0, 0): A}).values()]
    if problem._layout.ranks > 1 or not any(_may_be_ill_conditioned(B, x) for B in blocks):
        return None
    lifted = Lifting(problem).lifted
    assert lifted.K is not None
    method = LinearStep(Block("x", lifted.G, lifted.E), lifted.K, x).method
    step = _STEP_OVERHEAD + 2 * sum(product_cost(A, x) for A in operators)
    if not method.is_direct or method.solve_cost > _DEAREST_STEP * step:
        return None
    rent = (_SETUP_OVERHEAD + _FACTORISATIONS * method.setup_cost) / step
    algorithm = Halpern(_guarded(Preconditioned(ADMM()), lifted), pull=0.5)
    return Successor(algorithm, max(FIRST_REVIEW, math.ceil(rent)))


def _guarded(algorithm: Algorithm, problem: Problem) -> Algorithm:
    is_unknown = problem.E is not None and problem.E.smoothness == math.inf
    return Backtracking(algorithm) if is_unknown else algorithm


def _operators(problem: Problem) -> list[LinearOperator]:
    """K, and the operators inside G and E."""
    summands = [s for f in (problem.G, problem.E) if f for s in f.summands()]
    found = [problem.K, *(A or h.quadratic_form() for h, A in summands)]
    return [A for A in found if isinstance(A, LinearOperator)]


def _may_be_ill_conditioned(A: LinearOperator, x: Vector) -> bool:
    """A matrix may be. On a grid, fused sweeps beat the transforms that ADMM would need."""
    if A.stencil() is not None or (A.gram_structure() is not None and A.as_matrix() is None):
        return False
    is_small = min(size(A.in_shape), size(A.out_shape)) <= PROBES
    return is_small or explicit_matrix(A, x) is not None
