"""The ways to convolve, each of which gives K, K* and K*K for arrays of one kind."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from splitting._core.arrays import (
    as_float,
    device,
    dtype_like,
    epsilon,
    is_complex,
    like,
    namespace,
    to_numpy,
    widen,
)
from splitting._core.blocks import Array
from splitting._core.jit import jit_is_on
from splitting.operators._axes import along
from splitting.operators._casts import as_complex, conjugated
from splitting.operators._catalogue import separable
from splitting.operators._transforms import (
    cosine_filtered,
    inverse_transform,
    negated,
    transform,
    transform_cost,
)

_COMPILED_FROM_ENTRIES = 1 << 14  # a solve on fewer ends before Numba has loaded
# A tap is one vectorised multiplication and addition. A pair of real transforms does as much work
# as this many taps, for each unit of `transform_cost`.
_TAPS_PER_TRANSFORM_COST = 3


class Actions(NamedTuple):
    """K, K* and K*K. The `table` that they share tells a `Memo` whether they are traced."""

    apply: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    gram: Callable[[Array], Array]
    table: Array = None


class Filter(NamedTuple):
    """A convolution's parameters, and its spectra, which are in double precision."""

    kernel: Array
    shape: tuple[int, ...]
    axes: tuple[int, ...]
    boundary: str

    def cheapest(self, x: Array) -> Actions:
        """Of the ways that are exact in x's precision, the one whose K*K has fewest operations."""
        if namespace(x) is not np or namespace(self.kernel) is not np:
            return _by_fourier(self, x)
        pairs = 1 if self.boundary == "circular" else 2
        by_fourier = pairs * sum(map(transform_cost, self.periods))
        by_cosines = sum(transform_cost(self.shape[axis]) for axis in self.axes)
        has_cosines = self.boundary == "reflect" and self.is_symmetric(epsilon(x))
        by_taps = sum(2 * k - 1 for k in self.kernel.shape) / _TAPS_PER_TRANSFORM_COST
        by_transforms = min(by_fourier, by_cosines if has_cosines else math.inf)
        if (
            x.size >= _COMPILED_FROM_ENTRIES
            and by_taps <= by_transforms
            and not is_complex(self.kernel)
        ):
            factors = separable.factors_of(self.kernel.astype(float), 4 * epsilon(x))
            if factors and jit_is_on():
                return _by_taps(self, factors, x)
        return _by_cosines(self, x) if by_transforms < by_fourier else _by_fourier(self, x)

    @property
    def periods(self) -> tuple[int, ...]:
        """The FFT's length on each axis, padded so that only a circular boundary wraps around."""
        pairs = [(self.shape[a], k) for a, k in zip(self.axes, self.kernel.shape, strict=True)]
        if self.boundary == "circular":
            return tuple(n for n, _ in pairs)
        from scipy.fft import next_fast_len

        least = (max(n + k // 2, k) if self.boundary == "zero" else n + k - 1 for n, k in pairs)
        return tuple(next_fast_len(n, real=True) for n in least)

    def spectrum(self, *, half: bool) -> Array:
        """The DFT of the centred kernel at those lengths, with the axes of x."""
        h, periods = widen(as_float(self.kernel)), self.periods
        for own in reversed(range(h.ndim)):  # pad each axis just before its transform
            k = h.shape[own]
            # The extension by reflection has moved x along, and this moves the result back.
            centre = k - 1 if self.boundary == "reflect" else k // 2
            before, after = h[along(own, slice(centre))], h[along(own, slice(centre, k))]
            h = namespace(h).concat(
                [after, _zeros_along(h, own, periods[own] - k), before], axis=own
            )
            h = transform(h, (own,), half=half and own == h.ndim - 1, overwrite=True)
        return self._with_axes_of_x(h)

    def power(self) -> Array:
        """The squared moduli of the whole spectrum, which is even if the kernel is real."""
        if is_complex(self.kernel):
            return abs(self.spectrum(half=False)) ** 2
        power, (*others, last) = abs(self.spectrum(half=True)) ** 2, self.axes
        mirrored = power[along(last, slice(1, (self.periods[-1] + 1) // 2))]
        xp = namespace(power)
        return xp.concat([power, xp.flip(negated(mirrored, tuple(others)), axis=last)], axis=last)

    def is_symmetric(self, precision: float) -> bool:
        """Whether the kernel is even along each axis, to the rounding of this precision."""
        h = self._centred()
        noise = 4 * precision * abs(h).sum()
        return all(abs(h - np.flip(h, own)).sum() <= noise for own in range(h.ndim))

    def cosine_gains(self) -> Array:
        """The cosines of the DCT-II reflect as x does, so a symmetric kernel only scales them."""
        from scipy.fft import dct

        h = self._centred()
        for axis in self.axes:  # transform the first axis of h, and move it to the end
            # Σ h[j]·cos(πjk/n) is the DCT-I of h folded onto 0…n, whose ends count once, not twice.
            n, offsets = self.shape[axis], np.arange(len(h)) - len(h) // 2
            folded = np.zeros((*h.shape[1:], n + 1), h.dtype)
            places = np.minimum(offsets % (2 * n), -offsets % (2 * n))
            np.add.at(np.moveaxis(folded, -1, 0), places, h / 2)
            folded[..., ::n] *= 2
            h = dct(folded, type=1, overwrite_x=True)[..., :n]
        return self._with_axes_of_x(h)

    def _centred(self) -> Array:
        """The kernel in NumPy, with its centre in the middle."""
        h = widen(to_numpy(as_float(self.kernel)))
        return np.pad(h, [(0, 1 - k % 2) for k in h.shape])

    def _with_axes_of_x(self, table: Array) -> Array:
        """An array that has the kernel's axes, arranged to broadcast against x."""
        xp, lengths = namespace(table), dict(zip(self.axes, table.shape, strict=True))
        table = xp.permute_dims(table, tuple(sorted(range(table.ndim), key=self.axes.__getitem__)))
        return xp.reshape(table, tuple(lengths.get(a, 1) for a in range(len(self.shape))))


def _by_taps(f: Filter, factors: list[Array], x: Array) -> Actions:
    """K is a Kronecker product of banded matrices, and so are K* and K*K."""
    by_axis = [
        separable.bands_of(taps, f.shape[axis], f.boundary, dtype_like(x))
        for taps, axis in zip(factors, f.axes, strict=True)
    ]
    along_axes = functools.partial(separable.multiplied, axes=f.axes)
    return Actions(*(functools.partial(along_axes, bands=b) for b in zip(*by_axis, strict=True)))


def _by_cosines(f: Filter, x: Array) -> Actions:
    gains = like(f.cosine_gains(), x)

    def filtered(table: Array, v: Array) -> Array:
        return cosine_filtered(as_complex(v) if is_complex(gains) else v, table, f.axes)

    tables = gains, conjugated(gains), abs(gains) ** 2
    return Actions(*(functools.partial(filtered, table) for table in tables))


def _by_fourier(f: Filter, x: Array) -> Actions:
    xp, half, periods = namespace(x), not (is_complex(x) or is_complex(f.kernel)), f.periods
    transfer = like(f.spectrum(half=half), x)
    corner = tuple(map(slice, f.shape))
    widths = list(zip(f.axes, f.kernel.shape, strict=True))

    def filtered(table: Array, v: Array) -> Array:
        spectrum = transform(v, f.axes, half=half, lengths=periods)
        if xp is np:
            spectrum *= table
        else:
            spectrum = spectrum * table
        return inverse_transform(spectrum, f.axes, half=half, lengths=periods)

    def apply(v: Array) -> Array:
        for axis, width in widths if f.boundary == "reflect" else ():
            v = _extended(v, axis, width)
        return filtered(transfer, v)[corner]

    def adjoint(v: Array) -> Array:
        v = filtered(xp.conj(transfer), v)
        for axis, width in widths if f.boundary == "reflect" else ():
            v = _folded(v, axis, width, f.shape[axis])
        return v[corner]

    if f.boundary != "circular":
        return Actions(apply, adjoint, lambda v: adjoint(apply(v)), transfer)
    gram = functools.partial(filtered, xp.conj(transfer) * transfer)
    return Actions(apply, adjoint, gram, transfer)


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
    xp, total, position = namespace(y), _zeros_along(y, axis, n), 0
    for start, stop, mirrored in _tiles(n, width):
        part = y[along(axis, slice(position, position + stop - start))]
        position += stop - start
        part = xp.flip(part, axis=axis) if mirrored else part
        if xp is np:
            total[along(axis, slice(start, stop))] += part
        else:
            before, after = (_zeros_along(y, axis, length) for length in (start, n - stop))
            total = total + xp.concat([before, part, after], axis=axis)
    return total


def _zeros_along(x: Array, axis: int, length: int) -> Array:
    """Zeros like x, but for their length along one axis."""
    shape = (*x.shape[:axis], length, *x.shape[axis + 1 :])
    return namespace(x).zeros(shape, dtype=x.dtype, device=device(x))
