"""The unitary discrete Fourier transform."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, namespace
from splitting._core.blocks import Array, Vector
from splitting._core.caching import Memo
from splitting._core.threads import thread_count
from splitting.operators._builtin import (
    Builtin,
    along,
    array_shape,
    as_complex,
    checked_axes,
    table_like,
)
from splitting.operators._gram import Gram

_THREADED_FROM_BYTES = 1 << 20


def _workers(x: Array) -> int:
    return thread_count() if x.nbytes >= _THREADED_FROM_BYTES else 1


def transform(
    x: Array, axes: Sequence[int], *, half: bool, lengths: Any = None, norm: str = "backward"
) -> Array:
    """The DFT of x, padded with zeros to `lengths`; only half of it along the last of `axes`."""
    if namespace(x) is np:
        import scipy.fft

        return (scipy.fft.rfftn if half else scipy.fft.fftn)(
            x, lengths, axes, norm, False, _workers(x)
        )
    fft = namespace(x).fft
    if half:
        return fft.rfftn(x, s=lengths, axes=axes, norm=norm)
    return fft.fftn(as_complex(x), s=lengths, axes=axes, norm=norm)


def inverse_transform(
    spectrum: Array,
    axes: Sequence[int],
    *,
    half: bool,
    lengths: Any = None,
    norm: str = "backward",
    overwrite: bool = True,
) -> Array:
    """The inverse of `transform`. A half spectrum needs the `lengths` of the result."""
    if namespace(spectrum) is np:
        import scipy.fft

        inverse = scipy.fft.irfftn if half else scipy.fft.ifftn
        return inverse(spectrum, lengths, axes, norm, overwrite, _workers(spectrum))
    fft = namespace(spectrum).fft
    return (fft.irfftn if half else fft.ifftn)(
        as_complex(spectrum), s=lengths, axes=axes, norm=norm
    )


def half_of(spectrum: Array, axis: int) -> Array:
    """The non-negative frequencies along an axis."""
    return spectrum[along(axis, slice(spectrum.shape[axis] // 2 + 1))]


def require_real(x: Array, owner: object) -> Array:
    """x as a real array, if that loses nothing."""
    if not is_complex(x):
        return x
    xp = namespace(x)
    if xp.any(xp.imag(x) != 0):
        raise TypeError(f"{owner} takes real arrays, but its argument has an imaginary part")
    return xp.real(x)


def _even_part(weights: Array, axes: tuple[int, ...]) -> Array:
    """½(w[k] + w[−k])."""
    if not axes:
        return weights
    xp = namespace(weights)
    return (weights + xp.roll(xp.flip(weights, axis=axes), (1,) * len(axes), axis=axes)) / 2


class Fourier(Builtin):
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

    _derived = ("_casts",)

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
        x = require_real(self._input(x), self) if self.real else self._input(x)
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
            weights = paired * weights + (1 - paired) * _even_part(weights, self.axes[:-1])
        elif self.real:
            weights = half_of(_even_part(weights, self.axes), self.axes[-1])
        return Gram(weights, self.axes, half=self.real)
