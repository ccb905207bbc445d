"""A denoiser in the place of a prox: a plug-and-play prior."""

from __future__ import annotations

import builtins
import math
from collections.abc import Callable
from typing import Any

from splitting._core.arrays import as_array, is_complex, namespace, require_same_library
from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays


class Denoiser(CatalogueFunction):
    """A prior of which only the prox is known: prox(x, step) = callable(x, √step).

    The prox with a step σ² is the most probable signal under Gaussian noise of deviation σ. So the
    denoiser's `strength` is that deviation, in the units of x, and `c * Denoiser(...)` multiplies
    it by √c. There is no value: f(x) is NaN, and a solve finds a fixed point, with no gap.

    Args:
        callable: Called as `callable(x, strength)`. It gets a copy of x, which it may overwrite,
            and returns an array of the same shape.

    >>> Denoiser(lambda x, strength: x / (1 + strength)).prox([3.0, 6.0], 4.0)
    array([1., 2.])
    """

    is_convex = False
    is_tested = False
    is_finite = True  # so that its prox is never called with tiny steps to find a domain

    def __init__(self, callable: Callable[[Any, Any], Any]) -> None:
        if not builtins.callable(callable):
            raise TypeError(f"Denoiser takes a callable(x, strength), got {callable!r}")
        self.callable = callable

    @on_arrays
    def __call__(self, x: Array) -> float:
        return math.nan

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        xp = namespace(x)
        result = self.callable(x * 1.0, step**0.5)
        if result is None:
            raise TypeError(f"{self!r} returned None: it must return the denoised array")
        result = as_array(f"the result of {self!r}", result)
        require_same_library(x, result)
        if tuple(result.shape) != tuple(x.shape):
            raise ValueError(
                f"{self!r} returned shape {tuple(result.shape)} for an argument of shape "
                f"{tuple(x.shape)}"
            )
        if is_complex(result) and not is_complex(x):
            raise TypeError(f"{self!r} returned a complex array for a real argument")
        # This copies, as a denoiser may hand out one buffer again and again.
        return xp.astype(result, x.dtype, copy=True)

    def __repr__(self) -> str:
        name = getattr(self.callable, "__name__", type(self.callable).__name__)
        return f"{type(self).__name__}({name})"
