"""Losses and entropies of real entries."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.validation import checked_data, common_shape
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._catalogue.entrywise import (
    at_least,
    at_most,
    clip,
    describe,
    everywhere,
    indicator,
    is_number,
    largest,
    minus,
    nonzero,
    on_arrays,
    pairing,
    root,
    smallest,
    spread,
)
from splitting.functions._catalogue.kernels import (
    INSIDE,
    EntropyKernel,
    HingeKernel,
    LogisticKernel,
    PoissonKernel,
)
from splitting.functions._domain import cone_scale, search_scale
from splitting.functions._kernel import Kernel

_NEWTON_STEPS = 7
"""From the starts below, which err by less than 1.7, this many steps reach double precision."""


def _log(step: StepLength) -> Any:
    return math.log(step) if isinstance(step, float) else namespace(step).log(step)


def _x_log_x(x: Array) -> Array:
    return x * namespace(x).log(nonzero(x))


def _positive_root(p: Array, q: Any) -> Array:
    """The root u ≥ 0 of u² − pu − q for q ≥ 0, without cancellation."""
    xp, negative = namespace(p), p < 0
    larger = (xp.where(negative, -p, p) + root(p * p + 4 * q)) / 2
    return xp.where(negative, q / xp.where(negative, larger, 1.0), larger)


def _log_omega(z: Array) -> Array:
    """The w with w + eʷ = z, by Newton's method from above. eʷ is Wright's ω(z)."""
    xp = namespace(z)
    w = xp.where(z > 1, xp.log(at_least(z, 1.0)), z)
    for _ in range(_NEWTON_STEPS):
        power = xp.exp(w)
        w = w - (w + power - z) / (1 + power)
    return w


def _tail(x: Array) -> Array:
    """1/(1 + eˣ), without overflow."""
    xp, positive = namespace(x), x > 0
    power = xp.exp(xp.where(positive, -x, x))
    return xp.where(positive, power, 1.0) / (1 + power)


class _Entrywise(ProxFunction):
    is_tested = True

    coupled_axes = ()
    _real_only = True

    def __repr__(self) -> str:
        return describe(self)


class KullbackLeibler(_Entrywise):
    """Σ m − b + b·log(b/m) for the means m = x + c ≥ 0, with counts b ≥ 0 and a background c ≥ 0.

    This is Poisson's negative log-likelihood Σ x − b·log(x + c), plus the constant that makes its
    minimum 0, with 0·log 0 = 0. The conjugate is −Σ c·y + b·log(1 − y), for y ≤ 1.

    >>> KullbackLeibler([2.0, 0.0]).prox([2.0, 3.0], 1.0)
    array([2., 2.])
    """

    def __init__(self, counts: Any, background: Any = 0.0) -> None:
        self.counts = checked_data("counts", counts, nonnegative=True)
        self.background = checked_data("background", background, nonnegative=True)
        self.shape = common_shape(counts=self.counts, background=self.background)

    @on_arrays
    def __call__(self, x: Array) -> float:
        xp, wide = namespace(x), widen(x)
        counts, background = spread(self.counts, wide), like(self.background, wide)
        mean, seen = wide + background, counts > 0
        if not everywhere(xp.where(seen, mean > 0, mean >= -slack(x) * background)):
            return math.inf
        ratio = xp.where(seen, mean, 1.0) / nonzero(counts)
        return total(xp.where(seen, counts * (ratio - 1 - xp.log(ratio)), at_least(mean, 0.0)))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        counts, background = like(self.counts, x), like(self.background, x)
        mean = _positive_root(x + (background - step), step * counts)
        if is_number(background, 0):
            return mean
        return _off_the_pole(mean, counts, 4 * epsilon(x) * background) - background

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        xp, wide = namespace(y), widen(y)
        counts = spread(self.counts, wide)
        if not everywhere(xp.where(counts > 0, wide < 1, wide <= 1 + slack(y))):
            return math.inf
        logarithms = xp.log1p(xp.where(counts > 0, -wide, 0.0))
        return -pairing(self.background, wide) - total(counts * logarithms)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        counts = like(self.counts, y)
        rest = _positive_root(minus(1 - y, self.background, step), step * counts)
        return 1 - _off_the_pole(rest, counts, 4 * epsilon(y))

    def kernel(self) -> Kernel | None:
        return Kernel(PoissonKernel(self.counts, self.background))

    def domain_scale(self, x: Array) -> float:
        return search_scale(self, x)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        # Where b > 0 the domain is open, so no largest scale exists: stop just short of the pole.
        xp, y = namespace(y), widen(y)
        return 1 / max(largest(xp.where((spread(self.counts, y) > 0) & (y >= 1), y / INSIDE, y)), 1)

    def infimum(self, x: Array) -> float:
        return 0.0

    def __repr__(self) -> str:
        return describe(self, counts=(self.counts, None), background=(self.background, 0))


def _off_the_pole(distance: Array, counts: Any, least: Any) -> Array:
    """A distance from the logarithm's pole, kept so large that a subtraction cannot lose it."""
    if isinstance(counts, float):
        return at_least(distance, least) if counts > 0 else distance
    return namespace(distance).where(counts > 0, at_least(distance, least), distance)


class _Margin(_Entrywise):
    """A loss whose slopes fill the interval from −1 to 0."""

    is_finite = True

    def _in_slopes(self, y: Array) -> float:
        return indicator(smallest(y) >= -1 - slack(y) and largest(y) <= slack(y))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return 0.0 if largest(y) > slack(y) else 1 / max(-smallest(y), 1.0)


class Hinge(_Margin):
    """Σ max(0, 1 − x). Its conjugate is Σ y on the box −1 ≤ y ≤ 0.

    >>> Hinge().prox([-1.0, 0.75, 2.0], 0.5)
    array([-0.5,  1. ,  2. ])
    """

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(at_least(1 - widen(x), 0.0))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return at_least(x, at_most(x + step, 1.0))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return self._in_slopes(y) + total(y)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return clip(y - step, -1.0, 0.0)

    def kernel(self) -> Kernel | None:
        return Kernel(HingeKernel(1.0))


class Logistic(_Margin):
    """Σ log(1 + e⁻ˣ), which is ¼-smooth.

    The conjugate is Σ u·log u + (1 − u)·log(1 − u) for u = −y in [0, 1].

    >>> Logistic().prox([-1.0], 2.0)
    array([0.])
    """

    smoothness = 0.25

    @on_arrays
    def __call__(self, x: Array) -> float:
        xp, x = namespace(x), widen(x)
        return total(at_least(-x, 0.0) + xp.log1p(xp.exp(-abs(x))))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        # Solve p = x + step/(1 + eᵖ). Up to the symmetry (x, p) ↦ (−x − step, −p), the root is
        # non-negative. The equation is concave there, so Newton's method rises to it from below.
        xp, mirrored = namespace(x), x < -step / 2
        x = xp.where(mirrored, -x - step, x)
        level = _log(step / 2)
        p = at_least(xp.where(level - x > 1, level - xp.log(at_least(level - x, 1.0)), x), 0.0)
        for _ in range(_NEWTON_STEPS):
            power = xp.exp(-p)
            tail = power / (1 + power)
            p = at_least(p - (p - x - step * tail) / (1 + step * tail * (1 - tail)), 0.0)
        return xp.where(mirrored, -p, p)

    @on_arrays
    def gradient(self, x: Array) -> Array:
        return -_tail(x)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        xp, u = namespace(y), clip(-widen(y), 0.0, 1.0)
        entropy = _x_log_x(u) + (1 - u) * xp.log1p(xp.where(u < 1, -u, 0.0))
        return self._in_slopes(y) + total(entropy)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return -_tail(self.prox(y / step, 1 / step))

    def kernel(self) -> Kernel | None:
        return Kernel(LogisticKernel(float(_NEWTON_STEPS)))


class NegativeEntropy(_Entrywise):
    """Σ x·log x for x ≥ 0, with 0·log 0 = 0. Its conjugate is Σ exp(y − 1).

    >>> NegativeEntropy().prox([2.0], 1.0)
    array([1.])
    """

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(_x_log_x(widen(x))) if everywhere(x >= 0) else math.inf

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        xp, z = namespace(x), x / step - (1 + _log(step))
        w = _log_omega(z)
        return step * xp.where(z > 1, z - w, xp.exp(w))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        with np.errstate(over="ignore"):
            return total(namespace(y).exp(widen(y) - 1))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        xp, level = namespace(y), _log(step) - 1
        w = _log_omega(y + level)
        return xp.where(w > 0, w - level, y - xp.exp(w))

    def kernel(self) -> Kernel | None:
        return Kernel(EntropyKernel(float(_NEWTON_STEPS)))

    def domain_scale(self, x: Array) -> float:
        return cone_scale(self(x))
