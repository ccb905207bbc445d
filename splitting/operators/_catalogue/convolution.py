"""Convolution, by fast Fourier transforms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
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
    to_numpy,
    widen,
)
from splitting._core.blocks import Array, Vector
from splitting._core.caching import Memo, is_traced
from splitting.operators._axes import along, array_shape, checked_axes
from splitting.operators._casts import table_like
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram
from splitting.operators._norm import estimate_norm
from splitting.operators._stencil import MOST_TAPS, Stencil, Tap, merged, tap_along
from splitting.operators._transforms import inverse_transform, transform

_STENCIL_WIDTH = 9  # the widest kernel that is also offered as a stencil


class Convolution(CheckedOperator):
    """(Kx)[i] = Σⱼ kernel[j]·x[i + c − j], where c = kernel.shape // 2 is the kernel's centre.

    The output has the shape of x, and is real if x and the kernel are.

    Args:
        kernel: A real or complex array with one axis for each of `axes`.
        shape: The shape of x.
        axes: The axes to convolve along; all by default.
        boundary: How x continues: "circular" (periodically), "zero", or "reflect" (mirrored about
            its edges, c b a | a b c, as in `scipy.ndimage.convolve`). The norm and the prox of
            `LeastSquares` are exact if it is circular, and if it reflects and the kernel is
            symmetric along each axis.

    >>> Convolution([1, 2, 3], 4, boundary="zero") @ [1, 0, 0, 1]
    array([2., 3., 1., 2.])
    """

    def __init__(
        self,
        kernel: Any,
        shape: int | Sequence[int],
        axes: int | Sequence[int] | None = None,
        *,
        boundary: Literal["circular", "zero", "reflect"] = "circular",
    ) -> None:
        shape = array_shape(shape)
        super().__init__(shape, shape)
        self.kernel, self.boundary = self._take("kernel", kernel, live=True), boundary
        self.axes = checked_axes(axes, shape)
        widths = tuple(getattr(self.kernel, "shape", ()))
        self._lengths = tuple(shape[axis] for axis in self.axes)
        if len(widths) != len(self.axes):
            raise ValueError(
                f"kernel has shape {widths}, but needs one axis for each of the axes {self.axes} "
                f"of the shape {shape}"
            )
        pairs = list(zip(self._lengths, widths, strict=True))
        if boundary not in ("circular", "zero", "reflect"):
            raise ValueError(f"boundary must be 'circular', 'zero' or 'reflect', got {boundary!r}")
        if boundary != "circular":
            from scipy.fft import next_fast_len

            # On a circle this long, nothing that wraps around reaches the result.
            least = (max(n + k // 2, k) if boundary == "zero" else n + k - 1 for n, k in pairs)
            self._lengths = tuple(next_fast_len(n, real=True) for n in least)
        elif any(k > n for n, k in pairs):
            raise ValueError(f"kernel has shape {widths}, longer than the period {self._lengths}")
        self._casts = Memo(self.kernel)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        if self.boundary == "reflect":
            for axis, width in zip(self.axes, self.kernel.shape, strict=True):
                x = _extended(x, axis, width)
        return self._cropped(self._filter(x, self._casts.get(x, self._cast)[0]))

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        x = self._filter(y, self._casts.get(y, self._cast)[1])
        if self.boundary != "reflect":
            return self._cropped(x)
        for axis, width in zip(self.axes, self.kernel.shape, strict=True):
            x = _folded(x, axis, width, self.in_shape[axis])
        return x

    def _cropped(self, x: Array) -> Array:
        return x if self.boundary == "circular" else x[tuple(map(slice, self.in_shape))]

    def _filter(self, x: Array, transfer: Array) -> Array:
        half = self._stays_real(x)
        spectrum = transform(x, self.axes, half=half, lengths=self._lengths)
        if namespace(x) is np:
            spectrum *= transfer
        else:
            spectrum = spectrum * transfer
        return inverse_transform(spectrum, self.axes, half=half, lengths=self._lengths)

    def _stays_real(self, x: Array) -> bool:
        return not (is_complex(x) or is_complex(self.kernel))

    def _cast(self, x: Array) -> tuple[Array, Array]:
        transfer = like(self._transfer(half=self._stays_real(x)), x)
        return transfer, namespace(x).conj(transfer)

    def _transfer(self, *, half: bool) -> Array:
        """The spectrum of the centred kernel, in double precision and with the axes of x."""
        xp = namespace(self.kernel)
        h = widen(as_float(self.kernel))
        for axis, (n, k) in enumerate(zip(self._lengths, self.kernel.shape, strict=True)):
            h = xp.concat([h, _zeros_along(h, axis, n - k)], axis=axis)
            # The extension by reflection has moved x along, and the roll moves the result back.
            h = xp.roll(h, 1 - k if self.boundary == "reflect" else -(k // 2), axis=axis)
        return self._with_axes_of_x(transform(h, tuple(range(h.ndim)), half=half))

    def _with_axes_of_x(self, table: Array) -> Array:
        """An array that has the kernel's axes, arranged to broadcast against x."""
        xp, lengths = namespace(table), dict(zip(self.axes, table.shape, strict=True))
        table = xp.permute_dims(table, tuple(sorted(range(table.ndim), key=self.axes.__getitem__)))
        return xp.reshape(table, tuple(lengths.get(a, 1) for a in range(len(self.in_shape))))

    def _rounding(self) -> float:
        kernel = as_float(self.kernel)
        return epsilon(kernel) + slack(widen(kernel))

    def _circular_gram(self) -> Gram:
        return Gram(abs(self._transfer(half=False)) ** 2, self.axes, rounding=self._rounding())

    def _reflected_gram(self) -> Gram | None:
        """The cosines of the DCT-II reflect as x does, so a symmetric kernel only scales them."""
        if is_traced(self.kernel):
            return None  # its derivative is asked for in directions that are not symmetric
        kernel = as_float(self.kernel)
        h = widen(to_numpy(kernel))
        h = np.pad(h, [(0, 1 - k % 2) for k in h.shape])  # the centre is now in the middle
        noise = 4 * epsilon(kernel) * abs(h).sum()
        if any(abs(h - np.flip(h, own)).sum() > noise for own in range(h.ndim)):
            return None
        for axis in self.axes:  # each product consumes the first axis, and appends its own
            n, offsets = self.in_shape[axis], np.arange(len(h)) - len(h) // 2
            h = np.tensordot(h, np.cos(np.pi / n * np.outer(offsets, np.arange(n))), (0, 0))
        eigenvalues = table_like(self._with_axes_of_x(abs(h) ** 2), widen(kernel))
        return Gram(eigenvalues, self.axes, rounding=self._rounding(), transform="dct")

    def _norm(self, template: Vector | None) -> float:
        if self.boundary != "zero":
            return estimate_norm(self, template)
        # K is a corner of the circular convolution.
        return estimate_norm(self, template, ceiling=math.sqrt(self._circular_gram().highest))

    def gram_structure(self) -> Gram | None:
        if self.boundary == "reflect":
            return self._reflected_gram()
        return self._circular_gram() if self.boundary == "circular" else None

    cogram_structure = gram_structure

    def stencil(self) -> Stencil | None:
        """The taps of a small real kernel."""
        kernel = self.kernel
        if namespace(kernel) is not np or is_complex(kernel) or max(kernel.shape) > _STENCIL_WIDTH:
            return None
        if np.count_nonzero(kernel) > MOST_TAPS:
            return None
        taps: list[Tap] = []
        for index in np.argwhere(kernel):
            shifts = zip(self.axes, (np.array(kernel.shape) // 2 - index).tolist(), strict=True)
            ways = [_with_boundary(a, by, self.in_shape[a], self.boundary) for a, by in shifts]
            taps += (tap_along(w, float(kernel[tuple(index)])) for w in itertools.product(*ways))
        stencil = merged(self.in_shape, taps)
        return stencil if len(stencil.taps) <= 2 * MOST_TAPS else None


def _with_boundary(
    axis: int, shift: int, n: int, boundary: str
) -> Iterator[tuple[int, int, int, int]]:
    """A tap's move where it reads inside an axis of n pixels, and its stand-ins elsewhere."""
    yield axis, shift, max(-shift, 0), max(shift, 0)
    if boundary == "circular" and shift:
        around = shift - n if shift > 0 else shift + n
        yield axis, around, max(-around, 0), max(around, 0)
    elif boundary == "reflect":
        for i in range(max(n - shift, 0), n) if shift > 0 else range(min(-shift, n)):
            turn = (i + shift) % (2 * n)
            yield axis, min(turn, 2 * n - 1 - turn) - i, i, n - 1 - i


def _tiles(n: int, width: int) -> Iterator[tuple[int, int, bool]]:
    """The stretches of an axis, as (start, stop, mirrored), that make up what a kernel reads."""
    first, last = width // 2 + 1 - width, n + width // 2
    for tile in range(first // n, -(-last // n)):
        start, stop = max(first - tile * n, 0), min(last - tile * n, n)
        yield (n - stop, n - start, True) if tile % 2 else (start, stop, False)


def _extended(x: Array, axis: int, width: int) -> Array:
    """x with as much of its reflections on either side as a kernel of this width reads."""
    xp, parts = namespace(x), []
    for start, stop, mirrored in _tiles(x.shape[axis], width):
        part = x[along(axis, slice(start, stop))]
        parts.append(xp.flip(part, axis=axis) if mirrored else part)
    return xp.concat(parts, axis=axis)


def _folded(y: Array, axis: int, width: int, n: int) -> Array:
    """The adjoint of `_extended`. Whatever follows the extension in y is dropped."""
    xp, parts, position = namespace(y), [], 0
    for start, stop, mirrored in _tiles(n, width):
        part = y[along(axis, slice(position, position + stop - start))]
        position += stop - start
        part = xp.flip(part, axis=axis) if mirrored else part
        before, after = (_zeros_along(y, axis, length) for length in (start, n - stop))
        parts.append(part if stop - start == n else xp.concat([before, part, after], axis=axis))
    return sum(parts[1:], parts[0])


def _zeros_along(x: Array, axis: int, length: int) -> Array:
    """Zeros like x, but for their length along one axis."""
    shape = (*x.shape[:axis], length, *x.shape[axis + 1 :])
    return namespace(x).zeros(shape, dtype=x.dtype, device=device(x))
