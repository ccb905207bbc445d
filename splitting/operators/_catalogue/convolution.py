"""Convolution, by fast Fourier transforms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from splitting._core.arrays import (
    as_float,
    device,
    epsilon,
    is_complex,
    like,
    namespace,
    slack,
    widen,
)
from splitting._core.blocks import Array, Vector
from splitting._core.caching import Memo
from splitting._core.validation import checked_data
from splitting.operators._axes import array_shape, checked_axes
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram
from splitting.operators._transforms import inverse_transform, transform


class Convolution(CheckedOperator):
    """(Kx)[i] = Σⱼ kernel[j]·x[i + c − j], where c = kernel.shape // 2 is the kernel's centre.

    The output has the shape of x, and is real if x and the kernel are.

    Args:
        kernel: A real or complex array with one axis for each of `axes`.
        shape: The shape of x.
        axes: The axes to convolve along; all by default.
        boundary: How x continues: "circular" (periodically) or "zero". A circular convolution has
            an exact norm, and gives `LeastSquares` an exact prox.

    >>> Convolution([1, 2, 3], 4, boundary="zero") @ [1, 0, 0, 1]
    array([2., 3., 1., 2.])
    """

    _derived = ("_casts",)

    def __init__(
        self,
        kernel: Any,
        shape: int | Sequence[int],
        axes: int | Sequence[int] | None = None,
        *,
        boundary: Literal["circular", "zero"] = "circular",
    ) -> None:
        shape = array_shape(shape)
        super().__init__(shape, shape)
        self.kernel, self.boundary = checked_data("kernel", kernel), boundary
        self.axes = checked_axes(axes, shape)
        widths = tuple(getattr(self.kernel, "shape", ()))
        self._lengths = tuple(shape[axis] for axis in self.axes)
        if len(widths) != len(self.axes):
            raise ValueError(
                f"kernel has shape {widths}, but needs one axis for each of the axes {self.axes} "
                f"of the shape {shape}"
            )
        pairs = list(zip(self._lengths, widths, strict=True))
        if boundary == "zero":
            from scipy.fft import next_fast_len

            # On a circle this long, what wraps around meets only the padding.
            self._lengths = tuple(next_fast_len(max(n + k // 2, k), real=True) for n, k in pairs)
        elif boundary != "circular":
            raise ValueError(f"boundary must be 'circular' or 'zero', got {boundary!r}")
        elif any(k > n for n, k in pairs):
            raise ValueError(f"kernel has shape {widths}, longer than the period {self._lengths}")
        self._casts = Memo(self.kernel)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return self._filter(x, self._casts.get(x, self._cast)[0])

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return self._filter(y, self._casts.get(y, self._cast)[1])

    def _filter(self, x: Array, transfer: Array) -> Array:
        half = self._stays_real(x)
        spectrum = transform(x, self.axes, half=half, lengths=self._lengths)
        if namespace(x) is np:
            spectrum *= transfer
        else:
            spectrum = spectrum * transfer
        result = inverse_transform(spectrum, self.axes, half=half, lengths=self._lengths)
        return result[tuple(map(slice, self.in_shape))] if self.boundary == "zero" else result

    def _stays_real(self, x: Array) -> bool:
        return not (is_complex(x) or is_complex(self.kernel))

    def _cast(self, x: Array) -> tuple[Array, Array]:
        transfer = like(self._transfer(half=self._stays_real(x)), x)
        return transfer, namespace(x).conj(transfer)

    def _transfer(self, *, half: bool) -> Array:
        """The spectrum of the centred kernel, in double precision and with the axes of x."""
        xp = namespace(self.kernel)
        h = widen(as_float(self.kernel))
        own_axes = tuple(range(h.ndim))
        for axis, (n, k) in enumerate(zip(self._lengths, self.kernel.shape, strict=True)):
            gap = (*h.shape[:axis], n - k, *h.shape[axis + 1 :])
            h = xp.concat([h, xp.zeros(gap, dtype=h.dtype, device=device(h))], axis=axis)
            h = xp.roll(h, -(k // 2), axis=axis)
        transfer = transform(h, own_axes, half=half)
        lengths = dict(zip(self.axes, transfer.shape, strict=True))
        transfer = xp.permute_dims(transfer, tuple(sorted(own_axes, key=self.axes.__getitem__)))
        return xp.reshape(transfer, tuple(lengths.get(a, 1) for a in range(len(self.in_shape))))

    def _circular_gram(self) -> Gram:
        eigenvalues = abs(self._transfer(half=False)) ** 2
        rounding = epsilon(as_float(self.kernel)) + slack(eigenvalues)
        return Gram(eigenvalues, self.axes, rounding=rounding)

    def _norm(self, template: Vector | None) -> float:
        bound = math.sqrt(self._circular_gram().highest)
        if self.boundary == "circular":
            return bound
        estimate = super()._norm(template)  # K is a corner of the circular convolution
        self._norm_is_estimate &= estimate < bound
        return min(bound, estimate)

    def gram_structure(self) -> Gram | None:
        return self._circular_gram() if self.boundary == "circular" else None

    cogram_structure = gram_structure
