"""Fast Fourier transforms in any array library, and the symmetries of their spectra."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from splitting._core.arrays import namespace
from splitting._core.blocks import Array
from splitting._core.threads import thread_count
from splitting.operators._axes import along
from splitting.operators._casts import as_complex

_THREADED_FROM_BYTES = 1 << 20
_is_alone = ContextVar("is_alone", default=False)


def threads_for(x: Array) -> int:
    """How many threads a pass over x deserves."""
    return 1 if x.nbytes < _THREADED_FROM_BYTES or _is_alone.get() else thread_count()


def on_one_thread(function: Callable[..., None], *arguments: Any) -> None:
    """Make a call whose passes start no threads, because the other cores are busy too."""
    token = _is_alone.set(True)
    try:
        function(*arguments)
    finally:
        _is_alone.reset(token)


def transform_cost(n: int) -> float:
    """The operations of an FFT of length n, for each entry, up to a constant factor."""
    # A stage of radix p costs p. Bluestein's method takes two smooth ones of twice the length.
    total, rest, p = 0, n, 2
    while p * p <= rest:
        if rest % p:
            p += 1
        else:
            total, rest = total + p, rest // p
    return min(total + rest, 8 * math.log2(2 * n))


def transform(
    x: Array,
    axes: Sequence[int],
    *,
    half: bool,
    lengths: Any = None,
    norm: str = "backward",
    overwrite: bool = False,
) -> Array:
    """The DFT of x, padded with zeros to `lengths`; only half of it along the last of `axes`."""
    if namespace(x) is np:
        import scipy.fft

        return (scipy.fft.rfftn if half else scipy.fft.fftn)(
            x, lengths, axes, norm, overwrite, threads_for(x)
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
        return inverse(spectrum, lengths, axes, norm, overwrite, threads_for(spectrum))
    fft = namespace(spectrum).fft
    return (fft.irfftn if half else fft.ifftn)(
        as_complex(spectrum), s=lengths, axes=axes, norm=norm
    )


def cosine_filtered(x: Array, gains: Array, axes: Sequence[int]) -> Array:
    """A NumPy array with each coefficient of its DCT-II multiplied by a gain."""
    import scipy.fft

    spectrum = scipy.fft.dctn(x, axes=axes, workers=threads_for(x))
    spectrum *= gains
    return scipy.fft.idctn(spectrum, axes=axes, overwrite_x=True, workers=threads_for(x))


def half_of(spectrum: Array, axis: int) -> Array:
    """The non-negative frequencies along an axis."""
    return spectrum[along(axis, slice(spectrum.shape[axis] // 2 + 1))]


def negated(weights: Array, axes: tuple[int, ...]) -> Array:
    """w[−k]."""
    xp = namespace(weights)
    return xp.roll(xp.flip(weights, axis=axes), (1,) * len(axes), axis=axes) if axes else weights


def even_part(weights: Array, axes: tuple[int, ...]) -> Array:
    """½(w[k] + w[−k])."""
    return (weights + negated(weights, axes)) / 2 if axes else weights
