"""Functions of a matrix that PyProximal has and our catalogue has not."""

from __future__ import annotations

import math

import numpy as np

from splitting._core.arrays import is_complex, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.validation import checked_number
from splitting.functions._base import ProxFunction, StepLength


class OfSingularValues(ProxFunction):
    """X ↦ f(σ(X)), for an f that is blind to the order and the signs of its argument."""

    is_tested = True

    def __init__(self, inner: ProxFunction) -> None:
        self.inner, self.has_exact_prox = inner, inner.has_exact_prox
        self.is_finite = inner.is_finite

    def __call__(self, x: Array) -> float:
        return self.inner(np.linalg.svdvals(widen(x)).astype(x.real.dtype))

    def prox(self, x: Array, step: StepLength) -> Array:
        left, values, right = np.linalg.svd(widen(x), full_matrices=False)
        return ((left * self.inner.prox(values, step)) @ right).astype(x.dtype)


class Simplices(ProxFunction):
    """The indicator of the real matrices whose lines along an axis each lie in a simplex."""

    is_tested = True

    def __init__(self, radius: float, axis: int) -> None:
        self.radius, self.axis = checked_number("radius", radius, positive=True), axis

    def _lines(self, x: Array) -> Array:
        if is_complex(x):
            raise TypeError(f"a simplex holds real vectors, but the argument has dtype {x.dtype}")
        return np.moveaxis(widen(x), self.axis, 1)

    def __call__(self, x: Array) -> float:
        lines, allowed = self._lines(x), slack(x) * self.radius
        error = max(np.abs(lines.sum(axis=1) - self.radius).max(), -lines.min())
        return 0.0 if error <= allowed else math.inf

    def prox(self, x: Array, step: StepLength) -> Array:
        lines = self._lines(x)
        lines = lines - lines.max(
            axis=1, keepdims=True
        )  # what survives is now of the radius's size
        excess = np.cumsum(np.sort(lines)[:, ::-1], axis=1) - self.radius
        level = np.max(excess / np.arange(1, lines.shape[1] + 1), axis=1, keepdims=True)
        return np.moveaxis(np.maximum(lines - level, 0), 1, self.axis).astype(x.dtype)

    def conjugate_value(self, y: Array) -> float:
        return self.radius * total(self._lines(y).max(axis=1))
