"""Losses of a classifier's margins m = b·x, for scores x and labels b of ±1."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from splitting._core.arrays import as_float, like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.validation import common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._bounds import times
from splitting.functions._catalogue.losses.quantile import QuantileKernel, among_slopes, slope_scale
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import (
    at_least,
    at_most,
    clip,
    everywhere,
    indicator,
    is_number,
    logarithm,
    smallest,
    x_log_x,
)
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._domain import cone_scale
from splitting.functions._kernel import HALF, ONE, TWO, ZERO, Kernel

_NEWTON_STEPS = 7
"""The first guess errs by less than 1.7, from which this many steps reach double precision."""


class _MarginLoss(CatalogueFunction):
    """Σ h(b·x). Since b² = 1, the conjugate is Σ h*(b·y), and a prox is b·prox(b·x)."""

    is_finite = True
    _group_axes = ()
    _real_only = True
    _signs: Any = 1.0

    def __init__(self, labels: Any = None) -> None:
        if labels is not None:
            self._signs = self._take("labels", labels, live=True, real=True)
            self.shape = common_shape(labels=self._signs)
            self._check_data()

    def _check_data(self) -> None:
        labels = as_float(self._signs)
        if not everywhere(abs(labels) == 1):
            wrong = smallest(namespace(labels).where(abs(labels) == 1, math.inf, labels))
            hint = ": for labels of 0 and 1, pass 2.0 * labels - 1" if wrong == 0 else ""
            raise ValueError(f"labels must be -1 or 1, but one is {wrong:g}{hint}")

    def _signed(self, x: Array) -> Array:
        return x if is_number(self._signs, 1) else like(self._signs, x) * x

    def _slopes_down_to(self, steepest: float, y: Array) -> Bounds | None:
        return times((steepest, 0.0), like(self._signs, y))

    def _labelled(self, scalar: Any) -> Kernel:
        return Kernel(scalar if is_number(self._signs, 1) else LabelledKernel(scalar, self._signs))

    def __repr__(self) -> str:
        return describe(self, labels=(self._signs, 1))


class LabelledKernel(NamedTuple):
    loss: Any
    label: Any

    def prox(self, v: float, step: float) -> Any:
        return self.label * self.loss.prox(self.label * v, step)

    def conjugate_prox(self, v: float, step: float) -> Any:
        return self.label * self.loss.conjugate_prox(self.label * v, step)

    def value(self, v: float, slack: float) -> Any:
        return self.loss.value(self.label * v, slack)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.loss.conjugate_value(self.label * v, slack)

    def conjugate_scale(self, v: float) -> Any:
        return self.loss.conjugate_scale(self.label * v)


class Hinge(_MarginLoss):
    """Σ max(0, 1 − b·x). Its conjugate is Σ b·y on the box −1 ≤ b·y ≤ 0.

    Args:
        labels: b, an array of x's shape whose entries are −1 or 1. By default all are 1.

    >>> Hinge().prox([-1.0, 0.75, 2.0], 0.5)
    array([-0.5,  1. ,  2. ])
    >>> Hinge([1, -1])([2.0, 2.0])
    3.0
    """

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(at_least(1 - self._signed(widen(x)), 0.0))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        margin = self._signed(x)
        return self._signed(at_least(margin, at_most(margin + step, 1.0)))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        slope = self._signed(y)
        return among_slopes(slope, 1.0) + total(slope)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return self._signed(clip(self._signed(y) - step, -1.0, 0.0))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return slope_scale(self._signed(y), 1.0)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return self._slopes_down_to(-1.0, y)

    def kernel(self) -> Kernel | None:
        return self._labelled(QuantileKernel(level=1.0, center=1.0))


class SquaredHinge(_MarginLoss):
    """Σ max(0, 1 − b·x)², which is 2-smooth. Its conjugate is Σ b·y + y²/4 on the set b·y ≤ 0.

    Args:
        labels: b, an array of x's shape whose entries are −1 or 1. By default all are 1.

    >>> SquaredHinge([1, -1])([2.0, 2.0])
    9.0
    """

    smoothness = 2.0

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(at_least(1 - self._signed(widen(x)), 0.0) ** 2)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        margin = self._signed(x)
        return self._signed(at_least(margin, (margin + 2 * step) / (1 + 2 * step)))

    @on_arrays
    def gradient(self, x: Array) -> Array:
        return self._signed(2 * at_most(self._signed(x) - 1, 0.0))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        slope = self._signed(widen(y))
        return indicator(slope <= slack(y)) + total(slope * (1 + slope / 4))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return self._signed(at_most((self._signed(y) - step) / (1 + step / 2), 0.0))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return cone_scale(indicator(self._signed(y) <= slack(y)))

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return self._slopes_down_to(-math.inf, y)

    def kernel(self) -> Kernel | None:
        return self._labelled(SquaredHingeKernel(margin=1.0))


class SquaredHingeKernel(NamedTuple):
    margin: Any

    def prox(self, v: float, step: float) -> Any:
        return max(v, (v + TWO * step * self.margin) * (ONE / (ONE + TWO * step)))

    def conjugate_prox(self, v: float, step: float) -> Any:
        return min((v - step * self.margin) * (ONE / (ONE + HALF * step)), ZERO)

    def value(self, v: float, slack: float) -> Any:
        return max(self.margin - v, 0.0) ** 2

    def conjugate_value(self, v: float, slack: float) -> Any:
        return v * (self.margin + 0.25 * v) if v <= slack else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 0.0 if v > 0 else 1.0


class Logistic(_MarginLoss):
    """Σ log(1 + exp(−b·x)), which is ¼-smooth.

    The conjugate is Σ u·log u + (1 − u)·log(1 − u) for u = −b·y in [0, 1].

    Args:
        labels: b, an array of x's shape whose entries are −1 or 1. By default all are 1.

    >>> Logistic().prox([-1.0], 2.0)
    array([0.])
    """

    smoothness = 0.25

    @on_arrays
    def __call__(self, x: Array) -> float:
        xp, margin = namespace(x), self._signed(widen(x))
        return total(at_least(-margin, 0.0) + xp.log1p(xp.exp(-abs(margin))))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return self._signed(_logistic_prox(self._signed(x), step))

    @on_arrays
    def gradient(self, x: Array) -> Array:
        return self._signed(-_tail(self._signed(x)))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        xp, slope = namespace(y), self._signed(y)
        u = clip(-widen(slope), 0.0, 1.0)
        entropy = x_log_x(u) + (1 - u) * xp.log1p(xp.where(u < 1, -u, 0.0))
        return among_slopes(slope, 1.0) + total(entropy)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return self._signed(-_tail(_logistic_prox(self._signed(y) / step, 1 / step)))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return slope_scale(self._signed(y), 1.0)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return self._slopes_down_to(-1.0, y)

    def kernel(self) -> Kernel | None:
        return self._labelled(LogisticKernel(float(_NEWTON_STEPS)))


class LogisticKernel(NamedTuple):
    newton_steps: Any

    def prox(self, v: float, step: float) -> Any:
        mirrored = v < -HALF * step
        start = -v - step if mirrored else v
        level = math.log(HALF * step)
        z = level - start
        p = max(level - math.log(z) if z > ONE else start, ZERO)
        for _ in range(int(self.newton_steps)):
            tail = math.exp(-abs(p))
            tail = tail / (ONE + tail)
            p -= (p - start - step * tail) / (ONE + step * tail * (ONE - tail))
        return -p if mirrored else p

    def conjugate_prox(self, v: float, step: float) -> Any:
        p = self.prox(v * (ONE / step), ONE / step)
        tail = math.exp(-abs(p))
        return -(tail if p > ZERO else ONE) / (ONE + tail)

    def value(self, v: float, slack: float) -> Any:
        return max(-v, 0.0) + math.log1p(math.exp(-abs(v)))

    def conjugate_value(self, v: float, slack: float) -> Any:
        if -1 < v < 0:
            return -v * math.log(-v) + (1 + v) * math.log1p(v)
        return 0.0 if -1 - slack <= v <= slack else math.inf

    def conjugate_scale(self, v: float) -> Any:
        return 0.0 if v > 0 else (-1 / v if v < -1 else 1.0)


def _logistic_prox(x: Array, step: StepLength) -> Array:
    # Solve p = x + step/(1 + eᵖ). Up to the symmetry (x, p) ↦ (−x − step, −p), the root is
    # non-negative. The equation is concave there, so Newton's method rises to it from below.
    xp, mirrored = namespace(x), x < -step / 2
    x = xp.where(mirrored, -x - step, x)
    level = logarithm(step / 2)
    p = at_least(xp.where(level - x > 1, level - xp.log(at_least(level - x, 1.0)), x), 0.0)
    for _ in range(_NEWTON_STEPS):
        power = xp.exp(-p)
        tail = power / (1 + power)
        p = at_least(p - (p - x - step * tail) / (1 + step * tail * (1 - tail)), 0.0)
    return xp.where(mirrored, -p, p)


def _tail(x: Array) -> Array:
    """1/(1 + eˣ), without overflow."""
    xp, positive = namespace(x), x > 0
    power = xp.exp(xp.where(positive, -x, x))
    return xp.where(positive, power, 1.0) / (1 + power)
