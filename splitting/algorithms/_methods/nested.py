"""Many cheap steps for each costly one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from splitting._core.arrays import compact_zeros, like
from splitting._core.blocks import Blocks, Vector, assemble, leaves
from splitting._problem import Problem
from splitting._problem.sizes import estimate_sizes
from splitting.algorithms._balance import Metric
from splitting.algorithms._balance.sizes import Balance
from splitting.algorithms._methods.inner_run import Accuracy, InnerRun
from splitting.algorithms._methods.rows import Row, rows_of, stacked
from splitting.algorithms._recipe import Recipe
from splitting.algorithms._wrappers.base import Wrapper
from splitting.engine._reductions import Sums
from splitting.engine._runner import Runner
from splitting.functions import ProxFunction
from splitting.functions._base import Summand
from splitting.functions._calculus.squares import SquareByGram
from splitting.operators import LinearOperator
from splitting.steprules import Step

# In units of 1/L. Near a solution a step is a linear map with real eigenvalues in [1 − τL, 1], and
# those above −1/3 are stable under any inertia. Farther off, the restarts catch an overshoot.
_LONG_STEP = 1.25


class Nesting:
    """A problem's terms, as those of an inner run and those that stay outside.

    Attributes:
        inner: G and the rows that a sweep can take.
        outer: The problem with their sum as its G.
        has_other_terms: Whether E holds a term that is no row.
    """

    @staticmethod
    def of(problem: Problem) -> Nesting | None:
        """None unless the problem has rows of both kinds, and states the smoothness of E."""
        found = rows_of(problem)
        if found is None or not found.G.has_exact_prox:
            return None
        cheap = [r for r in found.rows if r.leaf is not None and r.is_local and r.function.kernel()]
        costly = [row for row in found.rows if not any(row is other for other in cheap)]
        smooth = [h for h, _ in found.smooth] + [r.function for r in costly if r.leaf is None]
        if not (cheap and costly) or any(h.smoothness == math.inf for h in smooth):
            return None
        return Nesting(problem, found.G, cheap, costly, found.smooth)

    def __init__(
        self,
        problem: Problem,
        G: ProxFunction,
        cheap: list[Row],
        costly: list[Row],
        smooth: list[Summand],
    ) -> None:
        shape = problem._shape
        assert shape is not None
        self.problem, self.cheap, self.costly = problem, cheap, costly
        self.has_other_terms = bool(smooth)
        self._duals = [row for row in costly if not _suits_its_gradient(row)]
        smooth = smooth + [
            (_by_its_gradient(row.function, row.operator(shape)), None)
            for row in costly
            if _suits_its_gradient(row)
        ]
        self.inner = InnerRun(problem._with(G, *stacked(cheap, shape)))
        F, K = stacked(self._duals, shape) if self._duals else (None, None)
        self.outer = problem._with(self.inner, F, K, smooth)

    def start(
        self, start: Callable[..., Sequence[Vector]], outer: Problem, x: Vector, y: Vector | None
    ) -> Sequence[Vector]:
        self.inner.start = Blocks([x, _picked(y, self.cheap)])
        return start(outer, x, _picked(y, self._duals) if self._duals else None)

    def solution(
        self, solution: Callable[..., Any], outer: Problem, u: Sequence[Vector], step: Step
    ) -> tuple[Vector, Vector]:
        """A row that is taken by its gradient has that as its dual variable."""
        x, y = solution(outer, u, step)
        K, shape, first = self.problem.K, tuple(x.shape), leaves(x)[0]
        assert K is not None
        inner_y = (self.inner.prox_memory or self.inner.start)[1]
        pairs = zip([*self.cheap, *self._duals], [*inner_y, *(y or ())], strict=True)
        duals = {row.leaf: like(dual, first) for row, dual in pairs}
        for row in self.costly:
            if row.leaf is not None and row.leaf not in duals:
                duals[row.leaf] = row.function.gradient(row.operator(shape).apply(x))
        return x, assemble(K.out_shape, [duals[leaf] for leaf in range(len(duals))])


@dataclass(frozen=True, repr=False)
class Nested(Wrapper):
    """An algorithm for the costly terms, whose G is the sum of the cheap ones.

    That G's prox is an inner run, which goes on from the last one. Its steps follow its duality
    gap beside the outer move.

    Attributes:
        steps: The least number of inner steps.
    """

    steps: int = field(default=10, kw_only=True)

    def recipe(self, problem: Problem) -> Recipe:
        if (nesting := Nesting.of(problem)) is None:
            raise ValueError(f"{self!r} needs a term that is a stencil's, and a costlier one")
        recipe = self.algorithm.recipe(nesting.outer)
        return replace(
            recipe,
            start=partial(nesting.start, recipe.start),
            solution=partial(nesting.solution, recipe.solution),
            metric=_OuterMetric(nesting),
            smoothness_factor=recipe.smoothness_factor / (1.0 if nesting.outer.F else _LONG_STEP),
            watchers=(partial(Accuracy, inner=nesting.inner, least=self.steps), *recipe.watchers),
        )

    def wrap(self, recipe: Recipe) -> Recipe:
        return recipe  # it restates the problem instead


class _OuterMetric(Metric):
    _nesting: Nesting

    def __init__(self, nesting: Nesting) -> None:
        vars(self)["_nesting"] = nesting

    def _balance(self, recipe: Recipe, x: Vector, y: Vector | None, runner: Runner) -> Balance:
        return _OuterBalance(recipe.problem, x, y, runner.sums, self._nesting)


class _OuterBalance(Balance):
    """Its first sizes come from the stated problem, since an inner run is not to be probed."""

    def __init__(
        self, problem: Problem, x: Vector, y: Vector | None, sums: Sums, nesting: Nesting
    ) -> None:
        super().__init__(problem, x, y, sums)
        self._nesting = nesting

    def _first_sizes(self) -> list[float]:
        stated, x = self._nesting.problem, self.start[0]
        assert stated.K is not None
        y = compact_zeros(stated.K.out_shape, x)
        sizes, slopes = estimate_sizes(stated, x, y, self._local)
        # At a solution the data's force balances the priors', which is far below its first value.
        forces = [
            slopes[row.leaf or 0] * A.norm_bound()
            for row in self._nesting.cheap
            for A in row.entries.values()
        ]
        return [sizes.x, (2 * math.hypot(*forces) or sizes.force) / (self.norm() or 1.0)]

    def _limited(self, sizes: list[float]) -> list[float]:
        """With σ beyond the data's least curvature, y would gain little and x would stand still."""
        (d, e), F = super()._limited(sizes), self.problem.F
        assert F is not None
        longest = F.strong_convexity * self.norm() / 2
        return [d, min(e, d + math.log(longest)) if longest else e]


def _picked(y: Vector, rows: Sequence[Row]) -> Blocks:
    return Blocks(leaves(y)[row.leaf or 0] for row in rows)


def _suits_its_gradient(row: Row) -> bool:
    """Unlike weights would shorten a gradient's step to the stiffest one's, but not a dual's."""
    h = row.function
    is_smooth = h.has_gradient and h.smoothness < math.inf
    return row.leaf is None or (is_smooth and not getattr(h.quadratic_form(), "ndim", 0))


def _by_its_gradient(h: ProxFunction, A: LinearOperator) -> ProxFunction:
    return SquareByGram(h, A) if isinstance(h.quadratic_form(), int | float) else h @ A
