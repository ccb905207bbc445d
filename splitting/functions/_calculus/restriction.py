"""A sum over entries, for some of its entries."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from splitting._core.arrays import namespace
from splitting._core.blocks import Array, Shape
from splitting._core.caching import cached
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._kernel import Kernel, map_arrays
from splitting.operators import Sampling


class Place:
    """The entries `array[index]` of arrays of one shape, in any array library."""

    def __init__(self, index: Any, shape: Shape) -> None:
        self.index, self.whole = index, shape
        self.shape: Shape = np.broadcast_to(0, shape)[index].shape

    def of(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):
            return array[self.index]
        return namespace(array).reshape(self._sampling().apply(array), self.shape)

    def among_zeros(self, part: Array) -> Array:
        if not isinstance(part, np.ndarray):
            return self._sampling().adjoint(namespace(part).reshape(part, (-1,)))
        array = np.zeros(self.whole, part.dtype)
        array[self.index] = part
        return array

    @staticmethod
    def joined(parts: Sequence[tuple[Place, Array]]) -> Array:
        """The array whose parts these are."""
        (place, first), *others = parts
        array = place.among_zeros(first)
        for place, part in others:
            if isinstance(part, np.ndarray):
                array[place.index] = part
            else:
                array = array + place.among_zeros(part)
        return array

    def _sampling(self) -> Sampling:
        entries = np.arange(math.prod(self.whole)).reshape(self.whole)
        return Sampling(entries[self.index].ravel(), self.whole)


class Restricted(ProxFunction):
    """The terms of a sum over entries that lie in one place. Only its proxes are known."""

    coupled_axes, is_tested = (), True

    def __init__(self, function: ProxFunction, place: Place) -> None:
        self.function, self.place, self.shape = function, place, place.shape
        self.strong_convexity, self.smoothness = function.strong_convexity, function.smoothness

    def __call__(self, x: Array) -> float:
        raise NotImplementedError(f"{self!r} has no value of its own")

    def prox(self, x: Array, step: StepLength) -> Array:
        return self.place.of(self.function.prox(self.place.among_zeros(x), step))

    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return self.place.of(self.function.conjugate_prox(self.place.among_zeros(y), step))

    def kernel(self) -> Kernel | None:
        return self._kernel

    @cached
    def _kernel(self) -> Kernel | None:
        kernel = self.function.kernel()
        return kernel and replace(kernel, scalar=map_arrays(self._restricted, kernel.scalar))

    def _restricted(self, array: Array) -> Array:
        return self.place.of(np.broadcast_to(array, self.place.whole))

    def __repr__(self) -> str:
        return f"a part of {self.function!r}"
