"""Finding the smooth term's Lipschitz factor on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from splitting._core.arrays import epsilon
from splitting._core.blocks import Vector
from splitting._problem import Problem
from splitting._problem.sizes import estimate_sizes, secant_curvature
from splitting.algorithms._recipe import Recipe, Watcher
from splitting.algorithms._run import Run
from splitting.algorithms._wrappers.base import Wrapper
from splitting.engine._reductions import Part, Sums, whole

_MOST_DOUBLINGS = 100  # in a row; beyond, E is NaN or not smooth, and the checks will say so


@dataclass(frozen=True, repr=False)
class Backtracking(Wrapper):
    """Estimate L where E does not state it.

    L starts at E's curvature at x⁰. A step that breaks E(x⁺) ≤ E(x̄) + ⟨∇E(x̄), x⁺ − x̄⟩ +
    ½L‖x⁺ − x̄‖² is taken back, L is doubled, and the algorithm restarts. If ∇E is Lipschitz that
    happens finitely often, and from then on the algorithm's theorem holds. The test costs a further
    gradient and two values of E a step.

    >>> from splitting.algorithms import FISTA
    >>> Backtracking(FISTA())
    Backtracking(FISTA())
    """

    def wrap(self, recipe: Recipe) -> Recipe:
        if getattr(recipe.rule, "tau", None) is not None:
            raise ValueError(f"{self!r} chooses τ, so leave tau out of the rule")
        if recipe.problem.E is None:  # the algorithm takes all of E by other means
            return recipe
        # It looks first, since no other watcher is to see a step that is taken back.
        return replace(recipe, watchers=(_Descent, *recipe.watchers))

    def recipe(self, problem: Problem) -> Recipe:
        if problem.E is None:
            raise ValueError(f"{self!r} estimates the smoothness of E, but the problem has no E")
        return super().recipe(problem)


class _Descent(Watcher):
    def __init__(self, run: Run) -> None:
        problem, blocks = run.problem, run.scheme.blocks
        assert problem.E
        self._E, self._sums = problem.E, problem._layout.sums(Sums())[0]
        self._block = next((i for i, block in enumerate(blocks) if block.smooth), 0)
        x = run.state["u", self._block]
        if not (curvature := secant_curvature(self._E, x, self._sums)):
            sizes = estimate_sizes(problem, x, problem.K and problem.K.apply(x), Sums()).sizes
            curvature = sizes.force / sizes.x
        self.memory = {"L": curvature, "failures": 0}
        self._old: list[Vector] = []
        self._base: Vector = None

    def smoothness(self, stated: float) -> float:
        return self.memory["L"]

    def due(self, run: Run) -> int:
        return 1

    def before(self, run: Run) -> None:
        self._base = run.gradient_point()
        self._old = [1.0 * run.state["u", i] for i in range(len(run.scheme.blocks))]

    def look(self, run: Run) -> None:
        if self.memory["failures"] >= _MOST_DOUBLINGS:
            return
        if self._descends(run.state["u", self._block]):
            self.memory["failures"] = 0
        else:
            self.memory.update(L=2 * self.memory["L"], failures=self.memory["failures"] + 1)
            run.restart(take_back=self._old)

    def _descends(self, x: Vector) -> bool:
        E, sums, base, rounding = self._E, self._sums, self._base, 16 * epsilon(x)
        move, gradient = whole(x - base), E.gradient(base)
        length = sums.norm(move)
        if length <= rounding * sums.norm(whole(base)):
            return True
        allowed = self.memory["L"] * length**2 / 2
        new, old = sums.value(E, whole(x)), sums.value(E, whole(base))
        excess = new - old - sum(sums.products(whole(gradient), move))
        noise = rounding * (abs(new) + abs(old))
        if abs(excess - allowed) > noise or math.inf in (length, new):
            return excess <= allowed < math.inf
        # Near a solution the values drown in rounding; the gradients' change bounds the excess too.
        change = [Part(1.0, E.gradient(x)), Part(-1.0, gradient)]
        noise = rounding * sums.norm(whole(gradient)) * length
        return sum(sums.products(change, move)) <= allowed + noise
