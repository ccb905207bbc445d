"""The negative entropy."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import namespace, total, widen
from splitting._core.blocks import Array
from splitting.functions._base import Bounds, StepLength
from splitting.functions._bounds import UNBOUNDED
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import at_least, everywhere, logarithm, x_log_x
from splitting.functions._domain import cone_scale
from splitting.functions._kernel import ONE, ZERO, Kernel

_NEWTON_STEPS = 7
"""The first guess errs by less than 1.7, from which this many steps reach double precision."""


class NegativeEntropy(CatalogueFunction):
    """Σ x·log x for x ≥ 0, with 0·log 0 = 0. Its conjugate is Σ exp(y − 1).

    >>> NegativeEntropy().prox([2.0], 1.0)
    array([1.])
    """

    _group_axes = ()
    _real_only = True

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(x_log_x(widen(x))) if everywhere(x >= 0) else math.inf

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        xp, z = namespace(x), x / step - (1 + logarithm(step))
        w = _log_omega(z)
        return step * xp.where(z > 1, z - w, xp.exp(w))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        with np.errstate(over="ignore"):
            return total(namespace(y).exp(widen(y) - 1))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        xp, level = namespace(y), logarithm(step) - 1
        w = _log_omega(y + level)
        return xp.where(w > 0, w - level, y - xp.exp(w))

    def domain_bounds(self, x: Array) -> Bounds | None:
        return 0.0, math.inf

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return UNBOUNDED

    def kernel(self) -> Kernel | None:
        return Kernel(EntropyKernel(float(_NEWTON_STEPS)))

    def domain_scale(self, x: Array) -> float:
        return cone_scale(self(x))

    def conjugate_scale(self, y: Array) -> float:
        return 1.0


class EntropyKernel(NamedTuple):
    newton_steps: Any

    def log_omega(self, z: Any) -> Any:
        w = math.log(z) if z > ONE else z
        for _ in range(int(self.newton_steps)):
            power = math.exp(w)
            w -= (w + power - z) / (ONE + power)
        return w

    def prox(self, v: float, step: float) -> Any:
        z = v * (ONE / step) - ONE - math.log(step)
        w = self.log_omega(z)
        return step * (z - w if z > ONE else math.exp(w))

    def conjugate_prox(self, v: float, step: float) -> Any:
        level = math.log(step) - ONE
        w = self.log_omega(v + level)
        return w - level if w > ZERO else v - math.exp(w)

    def value(self, v: float, slack: float) -> Any:
        return v * math.log(v) if v > 0 else (0.0 if v == 0 else math.inf)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return math.exp(v - 1) if v < 710 else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 1.0


def _log_omega(z: Array) -> Array:
    """The w with w + eʷ = z, by Newton's method from above. eʷ is Wright's ω(z)."""
    xp = namespace(z)
    w = xp.where(z > 1, xp.log(at_least(z, 1.0)), z)
    for _ in range(_NEWTON_STEPS):
        power = xp.exp(w)
        w = w - (w + power - z) / (1 + power)
    return w
