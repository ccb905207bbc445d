"""Fast Fourier transforms in any array library, and the symmetries of their spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import namespace
from splitting._core.blocks import Array
from splitting._core.threads import thread_count
from splitting.operators._axes import along
from splitting.operators._casts import as_complex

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


def even_part(weights: Array, axes: tuple[int, ...]) -> Array:
    """½(w[k] + w[−k])."""
    if not axes:
        return weights
    xp = namespace(weights)
    return (weights + xp.roll(xp.flip(weights, axis=axes), (1,) * len(axes), axis=axes)) / 2
