"""The orthonormal bases that a `Gram` names: the FFT and the DCT, in any array library."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from splitting._core.arrays import is_complex, namespace
from splitting._core.blocks import Array, Shape
from splitting.operators._axes import along
from splitting.operators._casts import as_complex, require_real, table_like
from splitting.operators._gram import Gram
from splitting.operators._transforms import (
    half_of,
    inverse_transform,
    negated,
    threads_for,
    transform,
)

Transform = Callable[[Array], Array]


def basis(gram: Gram, x: Array, *, overwrite: bool = False) -> tuple[Transform, Transform, Array]:
    """U, U* and the eigenvalues, for arrays like x. U* may overwrite its argument, and U if asked.

    A real x needs a Gram that keeps it real, and takes only half of an FFT.
    """
    axes = gram.axes
    values = np.array([gram.eigenvalues]) if gram.is_scalar else gram.eigenvalues
    if not axes:
        return _copy, _same, values
    if gram.transform == "dct":
        cosines = functools.partial(_cosine_transform, axes=axes)
        analyse = functools.partial(cosines, overwrite=overwrite)
        return analyse, functools.partial(cosines, inverse=True, overwrite=True), values
    half = gram.half or not is_complex(x)
    lengths = tuple(x.shape[axis] for axis in axes)

    def by_fourier(v: Array) -> Array:
        v = require_real(v, "a transform with a real domain") if gram.half else v
        return transform(v, axes, half=half, norm="ortho", overwrite=overwrite)

    synthesise = functools.partial(
        inverse_transform, axes=axes, half=half, lengths=lengths, norm="ortho"
    )
    values = half_of(values, axes[-1]) if half and not gram.half else values
    return by_fourier, synthesise, values


def full_spectrum(gram: Gram, shape: Shape) -> Array:
    """The NumPy eigenvalues with an axis for each of x's, and with no half of them left out."""
    d = np.asarray(gram.eigenvalues)
    d = d.reshape((1,) * (len(shape) - d.ndim) + d.shape)
    if not gram.half:
        return d
    *others, last = (axis % len(shape) for axis in gram.axes)
    d = np.broadcast_to(d, (*d.shape[:last], shape[last] // 2 + 1, *d.shape[last + 1 :]))
    mirrored = d.take(np.arange((shape[last] - 1) // 2, 0, -1), last)
    return np.concatenate([d, negated(mirrored, tuple(others))], last)


def diagonal_entries(gram: Gram, shape: Shape) -> Array:
    """The diagonal of U* diag(eigenvalues) U, for NumPy eigenvalues."""
    d = full_spectrum(gram, shape)
    for axis in gram.axes:
        mean, n = d.mean(axis, keepdims=True), d.shape[axis]
        if gram.transform == "fft" or n == 1:
            d = mean
            continue
        # The square of a basis vector is (1 + cos(πk(2j + 1)/n))/n, but 1/n for k = 0.
        k = _frequencies(n, axis, d.ndim)
        d = mean + np.fft.ifft(d * (k > 0) * np.exp(1j * np.pi * k / n), axis=axis).real
    return np.broadcast_to(np.maximum(d, 0), shape)


def _copy(x: Array) -> Array:
    return 1.0 * x


def _same(x: Array) -> Array:
    return x


def _frequencies(n: int, axis: int, ndim: int) -> Array:
    return np.arange(n).reshape([n if a == axis % ndim else 1 for a in range(ndim)])


def _cosine_transform(
    x: Array, axes: tuple[int, ...], inverse: bool = False, overwrite: bool = False
) -> Array:
    """The orthonormal DCT-II, or its inverse."""
    xp = namespace(x)
    if xp is np:
        import scipy.fft

        cosines = scipy.fft.idctn if inverse else scipy.fft.dctn
        return cosines(x, axes=axes, norm="ortho", overwrite_x=overwrite, workers=threads_for(x))
    if is_complex(x):
        real, imag = (_cosine_transform(part(x), axes, inverse) for part in (xp.real, xp.imag))
        return as_complex(real) + 1j * as_complex(imag)
    for axis in axes:  # the array API has no DCT, so it is read off an FFT of twice the length
        n = x.shape[axis]
        k, first = _frequencies(n, axis, x.ndim), along(axis % x.ndim, slice(n))
        scale = np.where(k > 0, math.sqrt(2 / n), math.sqrt(1 / n))
        phases = table_like(scale * np.exp(-0.5j * np.pi * k / n), x)
        if inverse:
            x = xp.real(xp.fft.fft(phases * as_complex(x), n=2 * n, axis=axis)[first])
        else:
            x = xp.real(phases * xp.fft.fft(as_complex(x), n=2 * n, axis=axis)[first])
    return x
