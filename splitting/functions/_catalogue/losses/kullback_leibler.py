"""The Kullback-Leibler divergence: the data term for Poisson counts."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import as_array, as_float, epsilon, like, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.distributed import mpi_classes
from splitting._core.validation import checked_data, common_shape
from splitting.functions._base import Bounds, StepLength
from splitting.functions._bounds import intersection, unbounded_where
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import (
    at_least,
    everywhere,
    is_number,
    minus,
    nonzero,
    pairing,
    root,
    spread,
)
from splitting.functions._catalogue.shared.groups import ball_scale
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._kernel import HALF, TWO, ZERO, Kernel

_INSIDE = 1 - 2.0**-18
"""Scales a boundary point into an open domain, by more than single precision rounds away."""


class KullbackLeibler(CatalogueFunction):
    """Σ w·(m − b + b·log(b/m)) for the means m = x + c ≥ 0, with 0·log 0 = 0.

    This is Poisson's negative log-likelihood, plus the constant that makes its minimum 0. The
    conjugate is −Σ c·y + w·b·log(1 − y/w), for y ≤ w. The gradient w·(1 − b/m) has no Lipschitz
    factor, and is −∞ where b > 0 and m ≤ 0. It does not show the constraint m ≥ 0 where b = 0.

    Args:
        counts: b ≥ 0, a number or an array of x's shape.
        background: c ≥ 0, the same.
        weight: w ≥ 0, a number, an array or a boolean mask. Where it is 0, x is free and the count
            is ignored: it may be NaN or negative.

    >>> KullbackLeibler([2.0, 0.0]).prox([2.0, 3.0], 1.0)
    array([2., 2.])
    """

    _group_axes = ()
    _real_only = True

    def __init__(self, counts: Any, background: Any = 0.0, weight: Any = 1.0) -> None:
        weights = self._entry_weights = self._take("weight", weight, live=True, nonnegative=True)
        try:
            self.counts = self._take("counts", counts, live=True, nonnegative=True)
        except ValueError:
            if not getattr(weights, "ndim", 0) or mpi_classes(counts):
                raise
            self.counts = _counts_in_use(as_array("counts", counts), weights)
            self._watch("counts", counts)
            self._watch("weight", weight)
        self.background = self._take("background", background, live=True, nonnegative=True)
        self.shape = common_shape(counts=self.counts, background=self.background, weight=weights)

    def _data_at(self, x: Array) -> tuple[Any, Any, Any]:
        """The counts, the background and the weights in x's precision."""
        return like(self.counts, x), like(self.background, x), like(self._entry_weights, x)

    @on_arrays
    def __call__(self, x: Array) -> float:
        xp, wide = namespace(x), widen(x)
        counts, background, weight = self._data_at(wide)
        counts = _where_positive(weight, spread(counts, wide), 0.0)
        mean, seen = _where_positive(weight, wide + background, 0.0), counts > 0
        if not everywhere(xp.where(seen, mean > 0, mean >= -slack(x) * background)):
            return math.inf
        ratio = xp.where(seen, mean, 1.0) / nonzero(counts)
        terms = xp.where(seen, counts * (ratio - 1 - xp.log(ratio)), at_least(mean, 0.0))
        return total(weight * terms)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        counts, background, weight = self._data_at(x)
        reach = step * weight
        mean = _positive_root(minus(x, background, -1.0) - reach, reach * counts)
        if not is_number(background, 0):
            mean = _off_the_pole(mean, counts, background) - background
        return _where_positive(weight, mean, x)

    @on_arrays
    def gradient(self, x: Array) -> Array:
        counts, background, weight = self._data_at(x)
        xp, mean = namespace(x), x + background
        slope = weight - weight * counts / xp.where(mean > 0, mean, 1.0)
        return xp.where((mean <= 0) & (spread(weight * counts, x) > 0), -math.inf, slope)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        xp, wide = namespace(y), widen(y)
        counts, background, weight = self._data_at(wide)
        mass = spread(weight * counts, wide)
        inside = xp.where(mass > 0, wide < weight, wide <= weight * (1 + slack(y)))
        if not everywhere(_where_positive(weight, inside, wide == 0)):
            return math.inf
        share = xp.where(mass > 0, wide, 0.0) / nonzero(spread(weight, wide))
        return -pairing(background, wide) - total(mass * xp.log1p(-share))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        counts, background, weight = self._data_at(y)
        rest = _positive_root(minus(weight - y, background, step), step * weight * counts)
        return _where_positive(weight, weight - _off_the_pole(rest, counts, weight), 0.0)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        xp, y = namespace(y), widen(y)
        counts, _, weight = self._data_at(y)
        # Where b > 0 the domain is open, so no largest scale exists: stop just short of the pole.
        size = xp.where((spread(counts, y) > 0) & (y >= weight), y / _INSIDE, y)
        return ball_scale(_where_positive(weight, size, abs(y)), weight)

    def domain_bounds(self, x: Array) -> Bounds | None:
        _, background, weight = self._data_at(x)
        return unbounded_where(weight == 0, (-background, math.inf), x)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        weight = like(self._entry_weights, y)
        return intersection(unbounded_where(weight > 0, (0.0, 0.0), y), (-math.inf, weight))

    def kernel(self) -> Kernel | None:
        return Kernel(PoissonKernel(self.counts, self.background, self._entry_weights))

    def __repr__(self) -> str:
        background, weight = (self.background, 0), (self._entry_weights, 1)
        return describe(self, counts=(self.counts, None), background=background, weight=weight)


class PoissonKernel(NamedTuple):
    counts: Any
    background: Any
    weight: Any

    def positive_root(self, p: Any, q: Any) -> Any:
        larger = HALF * (abs(p) + math.sqrt(p * p + TWO * TWO * q))
        return q / larger if p < ZERO else larger

    def off_the_pole(self, distance: Any, pole: Any) -> Any:
        least = TWO * TWO * np.finfo(type(distance)).eps * pole
        return max(distance, least) if self.counts > ZERO else distance

    def prox(self, v: float, step: float) -> Any:
        reach = step * self.weight
        mean = self.positive_root(v + self.background - reach, reach * self.counts)
        point = self.off_the_pole(mean, self.background) - self.background
        return point if self.weight > ZERO else v

    def conjugate_prox(self, v: float, step: float) -> Any:
        p = self.weight - v - step * self.background
        rest = self.positive_root(p, step * self.weight * self.counts)
        return self.weight - self.off_the_pole(rest, self.weight) if self.weight > ZERO else ZERO

    def value(self, v: float, slack: float) -> Any:
        mean = v + self.background
        if self.weight == 0:
            return 0.0
        if self.counts == 0:
            return self.weight * max(mean, 0.0) if mean >= -slack * self.background else math.inf
        ratio = mean / self.counts
        return self.weight * self.counts * (ratio - 1 - math.log(ratio)) if mean > 0 else math.inf

    def conjugate_value(self, v: float, slack: float) -> Any:
        if self.weight == 0:
            return 0.0 if v == 0 else math.inf
        if self.counts == 0:
            return -self.background * v if v <= self.weight * (1 + slack) else math.inf
        if v >= self.weight:
            return math.inf
        return -self.background * v - self.weight * self.counts * math.log1p(-v / self.weight)

    def conjugate_scale(self, v: float) -> Any:
        if self.weight == 0:
            return 1.0 if v == 0 else 0.0
        return (_INSIDE if self.counts > 0 else 1.0) * self.weight / v if v >= self.weight else 1.0


def _counts_in_use(counts: Array, weight: Array) -> Any:
    """The counts with 0 in place of those that have no weight, once the others are checked."""
    common_shape(counts=counts, weight=weight)
    xp = namespace(counts)
    used = xp.where(as_float(weight) > 0, counts, xp.zeros_like(counts))
    return checked_data("counts", used, nonnegative=True)


def _positive_root(p: Array, q: Any) -> Array:
    """The root u ≥ 0 of u² − pu − q for q ≥ 0, without cancellation."""
    xp, negative = namespace(p), p < 0
    larger = (xp.where(negative, -p, p) + root(p * p + 4 * q)) / 2
    return xp.where(negative, q / xp.where(negative, larger, 1.0), larger)


def _off_the_pole(distance: Array, counts: Any, pole: Any) -> Array:
    """A distance from the logarithm's pole, kept so large that a subtraction cannot lose it."""
    return _where_positive(counts, at_least(distance, 4 * epsilon(distance) * pole), distance)


def _where_positive(parameter: Any, chosen: Array, otherwise: Any) -> Array:
    """`where(parameter > 0, …)`, which costs nothing if the parameter is a positive number."""
    xp = namespace(chosen)
    if not isinstance(parameter, float):
        return xp.where(parameter > 0, chosen, otherwise)
    return (
        chosen
        if parameter > 0
        else xp.where(xp.zeros_like(chosen, dtype=xp.bool), chosen, otherwise)
    )
