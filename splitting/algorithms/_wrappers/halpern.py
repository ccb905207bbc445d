"""Halpern's anchored iteration, reflected and restarted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from splitting._core.validation import checked_number
from splitting.algorithms._base import Wrapper
from splitting.algorithms._run import Run
from splitting.algorithms._wrappers.restarts import Restarts
from splitting.engine._plan import Plan, averaged
from splitting.engine._reductions import Mix, Part
from splitting.engine._scheme import nonzero
from splitting.steprules import Constants, ConstantSteps, Step

# The restart test of the linear-programming solvers PDLP and cuPDLPx.
_SUFFICIENT, _NECESSARY, _LONGEST_SHARE = 0.2, 0.8, 0.36
_LOOKS_AN_EPOCH = 4
_CLOSEST_LOOKS = 32  # a residual costs about five steps
_MARGIN = 0.05  # at a reflection of 1 the old u would leave no trace, and the residual be lost


@dataclass(frozen=True, repr=False)
class Halpern(Wrapper):
    """u ← c(2Tu − u) + (1 − c)u_start, where T is a constant step of the algorithm inside.

    In step k of an epoch, 1 − c = pull/(k + 1 + pull). The epoch ends, at Tu, when ‖Tu − u‖ has
    fallen to 0.2 of its first value, or to 0.8 and is rising, or when it is 0.36 of all steps.
    √(σ/τ) then moves to the ratio of the distances travelled. With a smooth term, the reflection
    is cut from 2 to what keeps the map non-expansive, and the pull with it. It reports Tu.

    Attributes:
        pull: The anchor damps rotation, but slows steady drift by the factor 1 + pull. 1 has the
            best worst case; `solve` takes ½, which is faster on most problems.

    >>> from splitting.algorithms import PDPS
    >>> Halpern(PDPS(), pull=0.5)
    Halpern(PDPS(), pull=0.5)
    """

    pull: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["pull"] = checked_number("pull", self.pull, positive=True)

    def _configure(self, run: Run) -> None:
        super()._configure(run)
        Restarts.claim(run, self)
        if run.wrap_step:
            raise ValueError(f"{self!r}: Halpern reflects by itself, so give it PDPS")
        supervisor = _Anchored(self.pull)
        run.default_rule = lambda constants: _FarthestSteps()
        run.wrap_step = supervisor.wrap
        run.supervisors.append(supervisor)


class _Anchored(Restarts):
    def __init__(self, pull: float) -> None:
        super().__init__()
        self._pull, self._reflection = pull, 2.0

    def wrap(self, run: Run, plan: Plan, k: Any) -> Plan:
        if any(u.auxiliary for u in plan.updates) or np.any(plan.table != plan.table[0]):
            raise ValueError(
                f"Halpern needs one fixed step to repeat, but {run.algorithm!r} has inertia or "
                "changing steps"
            )
        r = self._reflection = _reflection(run)
        c = self._share(k)
        return averaged(plan, new=c * r, old=c * (1 - r), anchor=1 - c)

    def _share(self, k: Any) -> Any:
        """c in step k. A lesser reflection damps rotation itself, and needs less of the anchor."""
        return (k + 1) / (k + 1 + self._pull * abs(self._reflection - 1))

    def due(self, run: Run) -> int:
        k, longest = run.epoch_step, self.epoch_length(run, _LONGEST_SHARE)
        looks = min(max(longest // _CLOSEST_LOOKS, 1), _LOOKS_AN_EPOCH)
        if k == 0 and looks > 1:
            return 1
        wait = math.ceil(longest / looks)
        return min(wait - k % wait, longest - k % longest)

    def look(self, run: Run) -> bool:
        if run.epoch_step >= self.epoch_length(run, _LONGEST_SHARE):
            return self.restart(run, inertia=0.01)
        residual = self._residual(run)
        if run.epoch_step == 1:
            self.memory.update(first=residual, last=residual)
            return False
        first, last, self.memory["last"] = self.memory["first"], self.memory["last"], residual
        enough = residual <= _SUFFICIENT * first or last < residual <= _NECESSARY * first
        return enough and self.restart(run, inertia=0.01)

    def _residual(self, run: Run) -> float:
        """‖Tu − u‖ in the metric ZM. The old u is gone, but the step's formula gives it back."""
        state, scheme, sums = run.runner.state, run.scheme, run.sums
        c, r = self._share(run.epoch_step - 1), self._reflection
        moves: list[Mix] = [
            [
                Part(1 / (c * (r - 1)), state["z", i]),
                Part((c - 1) / (c * (r - 1)), state["anchor", i]),
                Part(-1 / (r - 1), state["u", i]),
            ]
            for i in range(run.blocks)
        ]
        square = 0.0
        for i, j, link, m in nonzero(scheme.M):
            if j > i:
                continue  # ZM is self-adjoint
            if link:
                products = sums[i].products(moves[i], sums[i].image(link, moves[j]))
            elif metric := run.runner.metrics.get(i):
                products = sums[i].products(moves[i], moves[j], metric.diagonals)
                products = [p / s for p, s in zip(products, metric.scalars, strict=True)]
            else:
                products = sums[i].products(moves[i], moves[j])
            square += float(np.ravel(scheme.Z[i] * m)[0]) * (1 if i == j else 2) * sum(products)
        return math.sqrt(abs(square))


def _reflection(run: Run) -> float:
    """The largest r for which u + r(Tu − u) is non-expansive (Condat, 2013)."""
    tau, sigma, c = float(run.step.tau[0]), float(run.step.sigma[0]), run.epoch_constants
    if c.L == 0:
        return 1.0 - _MARGIN if run.problem.E and run.problem.E.smoothness else 2.0
    r = 2 - tau * c.L / (2 * max(1 - tau * sigma * c.norm**2, tau * c.L / 2))
    return r if r > 1 + _MARGIN else 1 - _MARGIN


class _FarthestSteps(ConstantSteps):
    """The τ = 1/(κL + σ‖K‖²) for which the reflected step (2 − 1/2κ)τ is longest."""

    def steps(self, constants: Constants) -> Iterator[Step]:
        c = constants
        kappa = (1 + math.sqrt(1 + 4 * c.weight * c.norm / c.L)) / 4 if c.L else 1.0
        return super().steps(replace(c, L=max(kappa, 0.5 + _MARGIN) * c.L))
