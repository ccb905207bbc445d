"""The algorithm for a problem, from its structure and from what a step is estimated to cost."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from splitting._core.arrays import epsilon
from splitting._core.blocks import Array, Vector, leaves, size
from splitting._core.pieces import all_tested, arrays_in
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
from splitting.operators._block import blocks_of
from splitting.operators._stencil import uniform_stencil
from splitting.steprules import AcceleratedSteps

LARGE = 40_000
"""The entries of x and y from which compiling pays: below, a solve ends before Numba has loaded."""
FIRST_REVIEW = 24
"""The steps after which it is worth asking whether to factorise: easy problems end sooner."""

# Nominal seconds, as in `_linalg`: the interpreter's share of a step, and of setting ADMM up.
_STEP_OVERHEAD = 5e-5
_SETUP_OVERHEAD = 3e-3
_FACTORISATIONS = 6  # in a run of ADMM
_DEAREST_STEP = 30  # times a plain one; beyond, ADMM would have to save more than it usually does
_ROUND = 10  # G's condition number, up to which its one γ serves all entries
_ACCELERATED_STEPS = 1000  # after these, restarts' linear rate is worth their cost


class Successor(NamedTuple):
    """An algorithm that takes over at a step, if the run has not ended by then."""

    algorithm: Algorithm
    iteration: int


def choose_algorithm(problem: Problem) -> Algorithm:
    """Restarted methods, since they use whatever convexity there is near the solution.

    On a large grid with a well-conditioned G, the accelerated method needs about as many steps,
    each at half the cost and with half the memory.
    """
    if not problem._is_convex:
        has_step = problem.F is None and problem.E and 0 < problem.E.smoothness < math.inf
        return ForwardBackward() if has_step else _guarded(ADMM(), Lifting(problem).lifted)
    if _suits_acceleration(problem):
        # Any long first step will do: it takes x to the data, and the rule then shortens it.
        return PDPS(AcceleratedSteps(tau=1e4 / problem.G.strong_convexity))
    return _restarted(problem)


def _suits_acceleration(problem: Problem) -> bool:
    G, F, K = problem.G, problem.F, problem.K
    if F is None or K is None or problem.E or G.coupled_axes != ():
        return False
    if not (uniform_stencil(K) or (problem._layout.ranks > 1 and K._summands()[0].stencil())):
        return False
    entries = problem._layout.largest([size(K.in_shape) + size(K.out_shape)])[0]
    is_round = G.smoothness <= _ROUND * G.strong_convexity > 0
    return entries >= LARGE and is_round and F.smoothness == math.inf


def _restarted(problem: Problem) -> Algorithm:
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
    if _suits_acceleration(problem):
        return Successor(_restarted(problem), _ACCELERATED_STEPS)
    if problem._layout.ranks > 1 or not _may_be_ill_conditioned(problem, x):
        return None
    lifted = Lifting(problem).lifted
    assert lifted.K is not None
    method = LinearStep(Block("x", lifted.G, lifted.E), lifted.K, x).method
    step = _STEP_OVERHEAD + 2 * sum(product_cost(A, x) for A in _operators(problem))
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


def _may_be_ill_conditioned(problem: Problem, x: Vector) -> bool:
    """A matrix may be. On a grid, fused sweeps beat the transforms that ADMM would need."""
    for operator in _operators(problem):
        for A in blocks_of(operator):
            if uniform_stencil(A) is None and A.gram_structure() is None:
                is_small = min(size(A.in_shape), size(A.out_shape)) <= PROBES
                if is_small or explicit_matrix(A, x) is not None:
                    return True
    return False


def may_begin_in_single(problem: Problem, x: Vector) -> bool:
    """Whether the early steps can be taken in single precision, at half the cost.

    The data must keep their digits there, and no piece may mind. The answer is checked in double.
    """
    pieces = problem.G, problem.F, problem.K, problem.E
    if epsilon(x) > 1e-10 or not (problem._is_convex and all_tested(*pieces)):
        return False
    if any(f and not f.has_exact_prox for f in pieces[:2]) or _may_be_ill_conditioned(problem, x):
        return False
    return all(_keeps_its_digits(a.real) for a in arrays_in(*pieces) if a.dtype.kind != "b")


def _keeps_its_digits(data: Array) -> bool:
    least, greatest = float(data.min()), float(data.max())
    top = max(-least, greatest)
    return not top or (1e-8 < top < 1e8 and (least == greatest or greatest - least > top / 100))
