"""Finding the smooth term's Lipschitz factor on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass

from splitting._core.arrays import epsilon
from splitting._core.blocks import Vector
from splitting._problem._sizes import secant_curvature
from splitting.algorithms._base import Wrapper
from splitting.algorithms._run import Run, Supervisor
from splitting.engine._reductions import Part, evaluate, whole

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

    def _configure(self, run: Run) -> None:
        super()._configure(run)
        if run.problem.E is None:
            raise ValueError(f"{self!r} estimates the smoothness of E, but the problem has no E")
        if getattr(run.algorithm.rule, "tau", None) is not None:
            raise ValueError(f"{self!r} chooses τ, so leave tau out of the rule")
        supervisor = _Descent(run)
        run.smoothness = lambda: supervisor.memory["L"]
        run.supervisors.insert(0, supervisor)  # no one else is to see a step that is taken back


class _Descent(Supervisor):
    def __init__(self, run: Run) -> None:
        assert run.problem.E
        self._E, self._sums = run.problem.E, run.sums[0]
        curvature = secant_curvature(self._E, run.balance.start[0], self._sums)
        sizes = None if curvature else run.balance.estimate.sizes
        self.memory = {"L": sizes.force / sizes.x if sizes else curvature, "failures": 0}
        self._old: list[Vector] = [None] * run.blocks
        self._base: Vector = None

    def due(self, run: Run) -> int:
        return 1

    def before(self, run: Run) -> None:
        row, state = run.plan.table[run.row].tolist(), run.runner.state
        point = next(update.point for update in run.plan.updates if update.point)
        self._base = 1.0 * evaluate(
            [Part(row[column], state[slot, i]) for slot, i, column in point]
        )
        self._old = list(map(run.runner.keep, run.u, self._old))

    def look(self, run: Run) -> bool:
        if self.memory["failures"] >= _MOST_DOUBLINGS or self._descends(run.u[0]):
            self.memory["failures"] *= self.memory["failures"] >= _MOST_DOUBLINGS
            return False
        self.memory.update(L=2 * self.memory["L"], failures=self.memory["failures"] + 1)
        for block, old in enumerate(self._old):
            run.runner.assign("u", block, old)
        run.iteration -= 1
        run.restart()
        return True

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
