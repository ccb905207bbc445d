"""The phases of a solve, from the problem's structure and from what a step is estimated to cost."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from splitting._core import thresholds
from splitting._core.arrays import SINGLE_FROM, epsilon, library
from splitting._core.blocks import Array, Vector, leaves, size
from splitting._core.jit import jit_is_on
from splitting._core.pieces import all_tested, arrays_in
from splitting._linalg import explicit_matrix, product_cost
from splitting._problem import Problem
from splitting._solving.costs import by_cost, is_too_stiff_to_nest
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
from splitting.algorithms._methods.nested import Nested
from splitting.engine import Block
from splitting.engine._linear_step import PROBES, LinearStep
from splitting.engine._reductions import Sums
from splitting.engine._runner import ArrayRunner, Runner
from splitting.operators import LinearOperator
from splitting.operators._block import blocks_of
from splitting.operators._stencil import uniform_stencil
from splitting.steprules import AcceleratedSteps

RunnerName: TypeAlias = Literal["auto", "array", "compiled"]

FIRST_REVIEW = 24
"""The steps after which it is worth asking whether to factorise: easy problems end sooner."""

# Nominal seconds, as in `_linalg`: the interpreter's share of a step, and of setting ADMM up.
_STEP_OVERHEAD = 5e-5
_SETUP_OVERHEAD = 3e-3
_FACTORISATIONS = 6  # in a run of ADMM
_COSTLIEST_STEP = 30  # times a plain one; beyond, ADMM would have to save more than it usually does
_NESTED_REVIEW = 8  # steps, by which x shows how large its differences are
_WELL_CONDITIONED = 10  # G's condition number, up to which its one γ serves all entries
_ACCELERATED_STEPS = 1000  # after these, restarts' linear rate is worth their cost


class Phase(NamedTuple):
    """An algorithm in a precision. One in single also gives way when its digits run out.

    Attributes:
        until: The step at which it gives way, if the run has not ended by then.
        successor: The algorithm that then takes over; None if that is to be decided then.
    """

    algorithm: Algorithm
    is_double: bool
    until: float = math.inf
    successor: Algorithm | None = None


def first_phase(
    problem: Problem,
    x: Vector,
    named: Algorithm | None,
    runner: type[Runner],
    *,
    may_narrow: bool = False,
    step: int = 0,
) -> Phase:
    """`may_narrow` says that the run is compiled, and that only its end has to be accurate."""
    is_double = epsilon(x) < SINGLE_FROM
    if named is not None:
        return Phase(named, is_double)
    if is_double and may_narrow:
        loses_digits = not _keeps_its_digits_in_single(problem, x)
        is_double = bool(problem._layout.largest([float(loses_digits)])[0])
    sparing = None if runner is ArrayRunner else by_cost(problem, x)
    review = _NESTED_REVIEW if isinstance(sparing, Nested) else FIRST_REVIEW
    return Phase(sparing or _first_algorithm(problem, x), is_double, step + review)


def next_phase(phase: Phase, problem: Problem, x: Vector, sums: Sums) -> Phase:
    """The phase from step `phase.until` on. An algorithm that solves linear systems gets double."""
    is_nested = isinstance(phase.algorithm, Nested)
    if phase.successor is None:
        if is_nested and is_too_stiff_to_nest(problem, x, sums):
            return phase._replace(successor=_restarted(problem))
        successor, steps = _successor(problem, x)
        return phase._replace(until=phase.until + max(steps - FIRST_REVIEW, 0), successor=successor)
    is_implicit = _factorises(phase.successor)
    review = phase.until + FIRST_REVIEW if is_nested and not is_implicit else math.inf
    return Phase(phase.successor, phase.is_double or is_implicit, review)


def warm_phase(first: Phase, problem: Problem, x: Vector, earlier: Algorithm) -> Phase:
    """The first phase, unless an earlier solve has shown that it pays to factorise."""
    if _factorises(earlier) and _successor(problem, x)[0] == earlier:
        return Phase(earlier, is_double=True)
    return first


def may_widen(problem: Problem, x: Vector) -> bool:
    """Whether single-precision data can be worked on in double. Foreign tensors may not mix."""
    return library(x) == "numpy" and problem._is_convex


def runner_for(name: RunnerName, problem: Problem, x: Vector) -> type[Runner]:
    if name not in ("auto", "array", "compiled"):
        raise ValueError(f"runner must be 'auto', 'array' or 'compiled', got {name!r}")
    if name == "compiled" and library(x) != "numpy":
        raise TypeError(f"the compiled runner needs NumPy arrays, but the data are {library(x)}'s")
    is_large = library(x) == "numpy" and problem._entries(x) >= thresholds.LARGE_FROM
    if name == "array" or (name == "auto" and not is_large) or not jit_is_on():
        return ArrayRunner
    from splitting.engine._compiled import CompiledRunner

    return CompiledRunner


def check_cost_in_steps(problem: Problem, x: Vector, runner: type[Runner]) -> float:
    """About how many steps cost as much as one check."""
    if runner is ArrayRunner:
        return 3
    is_local = all(uniform_stencil(B) for A in _operators(problem) for B in blocks_of(A))
    return 8 if is_local else 2


def _first_algorithm(problem: Problem, x: Vector) -> Algorithm:
    """Restarted methods, since they use whatever convexity there is near the solution.

    On a large grid with a well-conditioned G, the accelerated method needs about as many steps,
    each at half the cost and with half the memory.
    """
    if not problem._is_convex:
        has_step = problem.F is None and problem.E and 0 < problem.E.smoothness < math.inf
        if has_step:
            return ForwardBackward()
        return _with_backtracking(ADMM(), Lifting(problem).lifted)
    if _suits_acceleration(problem, x):
        # Any long first step will do: it takes x to the data, and the rule then shortens it.
        return PDPS(AcceleratedSteps(tau=1e4 / problem.G.strong_convexity))
    return _restarted(problem)


def _suits_acceleration(problem: Problem, x: Vector) -> bool:
    G, F, K = problem.G, problem.F, problem.K
    if F is None or K is None or problem.E or G.coupled_axes != ():
        return False
    if not (uniform_stencil(K) or (problem._layout.ranks > 1 and K._summands()[0].stencil())):
        return False
    is_well_conditioned = G.smoothness <= _WELL_CONDITIONED * G.strong_convexity > 0
    is_large = problem._entries(x) >= thresholds.LARGE_FROM
    return is_large and is_well_conditioned and F.smoothness == math.inf


def _restarted(problem: Problem) -> Algorithm:
    algorithm: Algorithm = PDPS() if problem.F else FISTA()
    if has_unlike_parts(problem):
        algorithm = Preconditioned(algorithm)
    algorithm = _with_backtracking(algorithm, problem)
    return Halpern(algorithm, pull=0.5) if problem.F else Restarted(algorithm)


def _successor(problem: Problem, x: Vector) -> tuple[Algorithm | None, float]:
    """ADMM, and the plain steps that cost as much as its factorisations would.

    Nothing tells beforehand how ill-conditioned a problem is. This way an easy one pays for no
    factorisation, and a hard one takes at most about twice the time of starting with ADMM.
    """
    if not (problem._is_convex and isinstance(leaves(x)[0], np.ndarray)):
        return None, math.inf
    if _suits_acceleration(problem, x):
        return _restarted(problem), _ACCELERATED_STEPS
    if problem._layout.ranks > 1 or not _may_be_ill_conditioned(problem, x):
        return None, math.inf
    lifted = Lifting(problem).lifted
    assert lifted.K is not None
    method = LinearStep(Block("x", lifted.G, lifted.E), lifted.K, x).method
    step = _STEP_OVERHEAD + 2 * sum(product_cost(A, x) for A in _operators(problem))
    if not method.is_direct or method.solve_cost > _COSTLIEST_STEP * step:
        return None, math.inf
    break_even = (_SETUP_OVERHEAD + _FACTORISATIONS * method.setup_cost) / step
    admm = _with_backtracking(Preconditioned(ADMM()), lifted)
    return Halpern(admm, pull=0.5), math.ceil(break_even)


def _factorises(algorithm: Algorithm) -> bool:
    return isinstance(algorithm._innermost(), ADMM)


def _with_backtracking(algorithm: Algorithm, problem: Problem) -> Algorithm:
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


def _keeps_its_digits_in_single(problem: Problem, x: Vector) -> bool:
    """Whether the early steps can be taken in single precision, at half the cost.

    The data must keep their digits there, and no piece may mind. The answer is checked in double.
    """
    pieces = problem.G, problem.F, problem.K, problem.E
    if not (problem._is_convex and all_tested(*pieces)):
        return False
    if any(f and not f.has_exact_prox for f in pieces[:2]) or _may_be_ill_conditioned(problem, x):
        return False
    return all(_keeps_its_digits(a.real) for a in arrays_in(*pieces) if a.dtype.kind != "b")


def _keeps_its_digits(data: Array) -> bool:
    least, greatest = float(data.min()), float(data.max())
    top = max(-least, greatest)
    return not top or (1e-8 < top < 1e8 and (least == greatest or greatest - least > top / 100))
