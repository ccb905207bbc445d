"""Halpern's anchored iteration, reflected and restarted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from splitting._core.validation import checked_number
from splitting.algorithms._recipe import Recipe, Watcher
from splitting.algorithms._run import Run
from splitting.algorithms._wrappers.base import Wrapper
from splitting.algorithms._wrappers.restarts import restarting
from splitting.engine._scheme import solved_blocks
from splitting.steprules import Constants, ConstantSteps, Step

# The restart test of the linear-programming solvers PDLP and cuPDLPx.
_SUFFICIENT, _NECESSARY, _LONGEST_SHARE = 0.2, 0.8, 0.36
_LOOKS_AN_EPOCH = 4
_CLOSEST_LOOKS = 32  # a residual costs about five steps
# The residual is recovered by dividing by (reflection − 1), so stay away from 1.
_MARGIN = 0.05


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

    def wrap(self, recipe: Recipe) -> Recipe:
        if recipe.averaging:
            raise ValueError(f"{self!r}: Halpern reflects by itself, so give it PDPS")
        if not solved_blocks(recipe.outline()):
            recipe = replace(recipe, default_rule=lambda constants: _FarthestSteps())
        recipe = restarting(self, recipe, partial(_Epochs, pull=self.pull))
        return replace(recipe, averaging=partial(_weights, pull=self.pull))


def _weights(run: Run, k: Any, pull: float) -> tuple[Any, Any, Any]:
    """The weights of Tu, of u and of the epoch's start in step k."""
    r = _reflection(run)
    # A lesser reflection damps rotation itself, and needs less of the pull.
    step_weight = (k + 1) / (k + 1 + pull * abs(r - 1))
    return step_weight * r, step_weight * (1 - r), 1 - step_weight


def _reflection(run: Run) -> float:
    """The largest r for which u + r(Tu − u) is non-expansive (Condat, 2013)."""
    tau, sigma, c = float(run.step.tau[0]), float(run.step.sigma[0]), run.constants
    if c.L == 0:
        return 1.0 - _MARGIN if run.problem.E and run.problem.E.smoothness else 2.0
    room = 1.0 if c.three_operator else 1 - tau * sigma * c.norm**2
    r = 2 - tau * c.L / (2 * max(room, tau * c.L / 2))
    return r if r > 1 + _MARGIN else 1 - _MARGIN


class _Epochs(Watcher):
    def __init__(self, run: Run, pull: float) -> None:
        super().__init__(run)
        self._pull = pull

    def due(self, run: Run) -> int:
        k, longest = run.epoch_step, run.epoch_length(_LONGEST_SHARE)
        looks = min(max(longest // _CLOSEST_LOOKS, 1), _LOOKS_AN_EPOCH)
        if k == 0 and looks > 1:
            return 1
        wait = math.ceil(longest / looks)
        return min(wait - k % wait, longest - k % longest)

    def look(self, run: Run) -> None:
        if run.epoch_step >= run.epoch_length(_LONGEST_SHARE) or self._has_fallen(run):
            run.restart(rebalance=0.99)

    def _has_fallen(self, run: Run) -> bool:
        # The old u is gone, but the average that took its place gives Tu − u back.
        new, old, start = _weights(run, run.epoch_step - 1, self._pull)
        residual = run.length([(1 + new / old, "u"), (start / old, "start"), (-1 / old, "z")])
        if run.epoch_step == 1:
            self.memory.update(first=residual, last=residual)
            return False
        first, last = self.memory.get("first", 0.0), self.memory.get("last", math.inf)
        self.memory["last"] = residual
        return residual <= _SUFFICIENT * first or last < residual <= _NECESSARY * first


class _FarthestSteps(ConstantSteps):
    """The τ = 1/(κL + σ‖K‖²) for which the reflected step (2 − 1/2κ)τ is longest."""

    def steps(self, constants: Constants) -> Iterator[Step]:
        c = constants
        if c.three_operator:
            return super().steps(c)
        kappa = (1 + math.sqrt(1 + 4 * c.weight * c.norm / c.L)) / 4 if c.L else 1.0
        return super().steps(replace(c, L=max(kappa, 0.5 + _MARGIN) * c.L))
