"""The unitary discrete Fourier transform, whole or under a mask."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import dtype_like, namespace, to_numpy
from splitting._core.blocks import Array, Vector
from splitting._core.caching import Memo, cached
from splitting.operators._axes import array_shape, checked_axes
from splitting.operators._base import LinearOperator
from splitting.operators._casts import as_complex, require_real, table_like
from splitting.operators._catalogue.sampling import Sampling
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram
from splitting.operators._multiplier import Multiplier
from splitting.operators._transforms import (
    even_part,
    half_of,
    inverse_transform,
    negated,
    transform,
)


class Fourier(CheckedOperator):
    """The discrete Fourier transform along `axes`, scaled so that ‖Kx‖ = ‖x‖.

    Frequencies are in the order of `numpy.fft`, with zero first.

    Args:
        shape: The shape of x.
        axes: The axes to transform; all by default.
        real: Restrict the transform to real x. The adjoint then takes the real part.
        half: Restrict it to real x, and keep only the non-negative frequencies of the last of
            `axes`. Those that stand for a pair are multiplied by √2.

    >>> K = Fourier(4, half=True)
    >>> (K @ [1, 2, 3, 4]).real.round(3), K.H @ K @ [1, 2, 3, 4]
    (array([ 5.   , -1.414, -1.   ]), array([1., 2., 3., 4.]))
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        axes: int | Sequence[int] | None = None,
        *,
        real: bool = False,
        half: bool = False,
    ) -> None:
        shape = array_shape(shape)
        self.axes, self.real, self.half = checked_axes(axes, shape), real or half, half
        self._lengths = tuple(shape[axis] for axis in self.axes)
        halved = [n // 2 + 1 if axis == self.axes[-1] else n for axis, n in enumerate(shape)]
        super().__init__(shape, halved if half else shape)
        self._casts = Memo()

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        spectrum = transform(x, self.axes, half=self.half, norm="ortho")
        return spectrum * self._casts.get(x, self._weights)[0] if self.half else spectrum

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        if self.half:
            y = y * self._casts.get(y, self._weights)[1]
        x = inverse_transform(
            y, self.axes, half=self.half, lengths=self._lengths, norm="ortho", overwrite=self.half
        )
        return namespace(x).real(x) if self.real and not self.half else x

    def apply_gram(self, x: Vector) -> Vector:
        x = self._input(x)
        return x if self.real else as_complex(x)

    def _input(self, x: Any) -> Vector:
        x = super()._input(x)
        return require_real(x, self) if self.real else x

    def _paired(self) -> Array:
        """Which frequencies of the half spectrum stand for two; it broadcasts against that."""
        axis, n = self.axes[-1], self._lengths[-1]
        paired = 2 * np.arange(n // 2 + 1) % n != 0
        return paired.reshape(-1, *[1] * (len(self.in_shape) - axis - 1))

    def _weights(self, x: Array) -> tuple[Array, Array]:
        weights = np.where(self._paired(), math.sqrt(2), 1.0)
        return table_like(weights, x), table_like(1 / weights, x)

    def _norm(self, template: Vector | None) -> float:
        return 1.0

    def gram_structure(self) -> Gram:
        return Gram(1.0)

    def cogram_structure(self) -> Gram | None:
        return None if self.real else Gram(1.0)

    def weighted_gram_structure(self, weights: Array) -> Gram:
        # A real x has |x̂[k]| = |x̂[−k]|, so only the even part of the weights counts.
        if self.half:
            paired = table_like(self._paired().astype(float), weights)
            weights = paired * weights + (1 - paired) * even_part(weights, self.axes[:-1])
        elif self.real:
            weights = half_of(even_part(weights, self.axes), self.axes[-1])
        return Gram(weights, self.axes, half=self.real)


class SampledFourier(CheckedOperator):
    """`Sampling(mask) @ Fourier(…)`, whose K*K is one pair of transforms and touches no sample."""

    _derived = ("_mask",)

    def __init__(self, mask: Array, axes: Sequence[int], *, real: bool = False) -> None:
        self._mask = to_numpy(mask)
        self._fourier = Fourier(self._mask.shape, axes, real=real)
        self._product: LinearOperator = Sampling(self._mask) @ self._fourier
        super().__init__(self._product.in_shape, self._product.out_shape)
        self._multipliers = Memo()

    def apply(self, x: Vector) -> Vector:
        x = self._fourier._input(x)
        if not self._has_half_spectra(x):
            return self._product.apply(x)
        half = transform(x, self._fourier.axes, half=True, norm="ortho").reshape(-1)
        (own, places), (mirrored, mirrors) = self._in_the_half
        samples = np.empty(self.out_shape, half.dtype)
        samples[mirrored] = half[mirrors].conj()
        samples[own] = half[places]
        return samples

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        if not self._has_half_spectra(y):
            return self._product.adjoint(y)
        # The real part has the spectrum ½(y[k] + conj y[−k]).
        (own, places), (mirrored, mirrors) = self._in_the_half
        y, half = as_complex(y / 2), np.zeros(self._half_shape, dtype_like(y, complex_=True))
        half.reshape(-1)[places] = y[own]
        half.reshape(-1)[mirrors] += y[mirrored].conj()
        axes, lengths = self._fourier.axes, self._fourier._lengths
        return inverse_transform(half, axes, half=True, lengths=lengths, norm="ortho")

    def _has_half_spectra(self, x: Array) -> bool:
        return self._fourier.real and namespace(x) is np

    @property
    def _half_shape(self) -> tuple[int, ...]:
        return tuple(half_of(self._mask, self._fourier.axes[-1]).shape)

    @cached
    def _in_the_half(self) -> list[tuple[Array, Array]]:
        """The samples whose frequency k is in the half spectrum, and where; then those with −k."""
        axes, numbers = self._fourier.axes, np.full(self._mask.shape, -1)
        numbers[self._mask] = np.arange(*self.out_shape)
        halves = (half_of(table, axes[-1]).ravel() for table in (numbers, negated(numbers, axes)))
        return [(half[half >= 0], np.flatnonzero(half >= 0)) for half in halves]

    def apply_gram(self, x: Vector) -> Vector:
        x = self._fourier._input(x)
        if namespace(x) is not np:
            return self._product.apply_gram(x)
        return self._multipliers.get(x, self._multiplier)(x)

    def _multiplier(self, x: Array) -> Multiplier:
        return Multiplier(self._mask, self._fourier.axes, x, real=self._fourier.real)

    def _norm(self, template: Vector | None) -> float:
        return 1.0

    def gram_structure(self) -> Gram | None:
        return self._gram

    @cached
    def _gram(self) -> Gram | None:
        return self._product.gram_structure()

    def cogram_structure(self) -> Gram | None:
        return self._product.cogram_structure()

    def weighted_gram_structure(self, weights: Array) -> Gram | None:
        return self._product.weighted_gram_structure(weights)
