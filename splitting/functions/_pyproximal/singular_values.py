"""A function of a matrix's singular values, which PyProximal has and our catalogue has not."""

from __future__ import annotations

import numpy as np

from splitting._core.arrays import widen
from splitting._core.blocks import Array
from splitting.functions._base import ProxFunction, StepLength


class OfSingularValues(ProxFunction):
    """X ↦ f(σ(X)), for an f that is blind to the order and the signs of its argument."""

    is_tested = True

    def __init__(self, inner: ProxFunction) -> None:
        self.inner, self.has_exact_prox = inner, inner.has_exact_prox
        self.is_finite = inner.is_finite
        self.is_indicator, self.is_homogeneous = inner.is_indicator, inner.is_homogeneous

    def __call__(self, x: Array) -> float:
        return self.inner(np.linalg.svdvals(widen(x)).astype(x.real.dtype))

    def prox(self, x: Array, step: StepLength) -> Array:
        left, values, right = np.linalg.svd(widen(x), full_matrices=False)
        return ((left * self.inner.prox(values, step)) @ right).astype(x.dtype)
