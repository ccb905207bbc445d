"""Whether to spend several cheap steps, or a few subsets, on each pass of a costly operator."""

from __future__ import annotations

from splitting._core import thresholds
from splitting._core.blocks import Vector, size
from splitting._linalg import product_cost
from splitting._problem import Problem
from splitting.algorithms import FISTA, PDPS, SPDHG, Algorithm, Halpern, Restarted
from splitting.algorithms._methods.nested import Nested, Nesting
from splitting.algorithms._methods.stochastic import usual_count
from splitting.engine._reductions import Sums, whole
from splitting.engine._scheme import Link
from splitting.operators._base import norm_bound

_PER_SWEPT_ENTRY = 7e-10  # nominal seconds, as in `_linalg`, for an entry of x or y in a fused step
_LEAST_SWEEPS = 4  # that a pass must cost to be worth sparing
_LEAST_INNER_STEPS, _MOST_INNER_STEPS = 12, 100  # to begin with
_FEWEST_SUBSETS = 7  # with fewer, the passes that they save do not pay for their sweeps
_STIFFEST = 0.8  # for each sweep that a pass costs, since a dearer one is worth more outer steps


def by_cost(problem: Problem, x: Vector) -> Algorithm | None:
    """A method that spares a costly operator, if a prior that sweeps can take stands beside it."""
    is_plain = problem._is_convex and problem._layout.ranks == 1
    if not is_plain or problem._entries(x) < thresholds.LARGE_FROM:
        return None
    if (nesting := Nesting.of(problem)) is None:
        return None
    costly, sweeps = nesting.costly, _sweeps_a_pass(nesting, x)
    if sweeps < _LEAST_SWEEPS:
        return None
    if not nesting.has_other_terms and all(row.function.has_prox for row in costly):
        count = usual_count(costly)
        if count > 1:
            is_worthwhile = count >= _FEWEST_SUBSETS and size(x.shape) >= thresholds.LARGE_FROM
            return SPDHG() if is_worthwhile else None
    # With a data term that is not smooth, an exact prox saves too few outer steps.
    if not all(row.function.has_gradient for row in costly):
        return None
    algorithm = Halpern(PDPS(), pull=0.5) if nesting.outer.F else Restarted(FISTA())
    steps = min(max(round(sweeps / 4), _LEAST_INNER_STEPS), _MOST_INNER_STEPS)
    return Nested(algorithm, steps=steps)


def is_too_stiff_to_nest(problem: Problem, x: Vector, sums: Sums) -> bool:
    """Whether the data's curvature is far above the prior's, as its secant at x shows that.

    A gradient's steps then crawl in the directions that the prior alone decides.
    """
    nesting = Nesting.of(problem)
    assert nesting is not None
    E, F, K = nesting.outer.E, nesting.inner.problem.F, nesting.inner.problem.K
    if nesting.outer.F or not (E and F and K):
        return False
    image = sums.image(Link(K), whole(x))
    above_its_least = sums.value(F, image) - sums.value(F, [p._replace(factor=0.0) for p in image])
    stiffness = E.smoothness * (sums.norm(image) / norm_bound(K, x)) ** 2
    return stiffness > _STIFFEST * _sweeps_a_pass(nesting, x) * abs(above_its_least)


def _sweeps_a_pass(nesting: Nesting, x: Vector) -> float:
    a_pass = 2 * sum(product_cost(A, x) for row in nesting.costly for A in row.entries.values())
    return a_pass / (_PER_SWEPT_ENTRY * nesting.inner.problem._entries(x))
