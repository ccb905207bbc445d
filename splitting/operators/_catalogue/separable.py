"""Convolution with an outer product of short filters, as one banded matrix for each axis."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from splitting._core.blocks import Array
from splitting._core.jit import compiled
from splitting._core.threads import run_in_parallel
from splitting.operators._transforms import threads_for

_MATRICES_AT_ONCE = 16  # whose margins stay in the first-level cache
_CHUNK_ENTRIES = 1024  # of the output, which stay in the first-level cache while taps are added


class Band(NamedTuple):
    """An n×n matrix whose rows are shifts of one row of taps, but for `margin` at each end.

    The rows at the ends are the first and last rows of a short CSR matrix, which `indptr`,
    `indices` and `entries` hold.
    """

    n: int
    margin: int
    offsets: Array
    taps: Array
    indptr: Array
    indices: Array
    entries: Array


def factors_of(kernel: Array, tolerance: float) -> list[Array] | None:
    """The filters whose outer product is a real kernel, to a relative tolerance; or None."""
    pivot = np.unravel_index(abs(kernel).argmax(), kernel.shape)
    if not kernel[pivot]:
        return None
    first, *others = (
        kernel[(*pivot[:a], slice(None), *pivot[a + 1 :])] for a in range(kernel.ndim)
    )
    factors = [first, *(line / kernel[pivot] for line in others)]
    error = abs(functools.reduce(np.multiply.outer, factors) - kernel).sum()
    return factors if error <= tolerance * abs(kernel).sum() else None


def bands_of(taps: Array, n: int, boundary: str, dtype: Any) -> tuple[Band, Band, Band]:
    """B, B* and B*B, for the matrix B of a convolution on n points."""
    k = len(taps)
    B = _filter_matrix(taps, min(n, 4 * k + 1), boundary)  # long enough to keep its ends apart
    gram = np.einsum("ki,kj->ij", B, B)  # BLAS might leave its threads spinning
    return _band(B, n, k // 2, dtype), _band(B.T, n, k // 2, dtype), _band(gram, n, k, dtype)


def _filter_matrix(taps: Array, n: int, boundary: str) -> Array:
    rows = np.repeat(np.arange(n), len(taps))
    columns, entries = rows + len(taps) // 2 - np.tile(np.arange(len(taps)), n), np.tile(taps, n)
    if boundary == "zero":
        entries = entries * ((columns >= 0) & (columns < n))
    elif boundary == "reflect":
        columns = np.minimum(columns % (2 * n), (-1 - columns) % (2 * n))
    return np.bincount(rows * n + columns % n, entries, n * n).reshape(n, n)


def _band(model: Array, n: int, margin: int, dtype: Any) -> Band:
    """A short matrix, with its middle row repeated until there are n."""
    middle, (rows, columns) = len(model) // 2, np.nonzero(model)
    indptr, entries = np.searchsorted(rows, np.arange(len(model) + 1)), model[rows, columns]
    indices = columns + (columns > middle) * (n - len(model))
    # The product of two matrices may have underflowed, and left the row empty.
    inside = np.flatnonzero(model[middle]) if model[middle].any() else np.array([middle])
    taps = model[middle, inside].astype(dtype)
    return Band(n, margin, inside - middle, taps, indptr, indices, entries.astype(dtype))


def multiplied(x: Array, bands: Sequence[Band], axes: Sequence[int]) -> Array:
    """A NumPy array times a matrix along each of some axes."""
    x = np.ascontiguousarray(x)
    real, loop = x.real.dtype, _compiled_loop()
    for matrix, axis in zip(bands, axes, strict=True):
        out, rows, threads = np.empty_like(x), math.prod(x.shape[: axis + 1]), threads_for(x)
        source, target = (a.reshape(-1).view(real) for a in (x, out))
        source.flags.writeable = False  # so that Numba compiles for one kind of input
        shares = pairwise(rows * k // threads for k in range(threads + 1))
        width = source.size // rows
        run_in_parallel(loop, [(source, target, width, *share, *matrix) for share in shares])
        x = out
    return x


@functools.cache
def _compiled_loop() -> Callable[..., None]:
    return compiled(_multiply_rows, fastmath={"contract"})  # type: ignore[no-any-return]


def _multiply_rows(
    x: Array,
    out: Array,
    width: int,
    first: int,
    end: int,
    n: int,
    margin: int,
    offsets: Array,
    taps: Array,
    indptr: Array,
    indices: Array,
    entries: Array,
) -> None:
    """Write some rows of a stack of products with a `Band`. The arrays are flat.

    All but the first and the last rows of the stack are taken as one long filter on the flat array,
    so that its loops vectorise at any width. The margins are then written over. An index is cast
    to `np.uintp` to save Numba's test for a negative one.
    """
    at, rows = np.uintp, len(x) // width
    since, until = max(first, margin) * width, min(end, rows - margin) * width
    for start in range(since, until if n > 2 * margin else since, _CHUNK_ENTRIES):
        here, count = at(start), at(min(_CHUNK_ENTRIES, until - start))
        a, u = taps[0], at(start + offsets[0] * width)
        for p in range(count):
            out[here + p] = a * x[u + p]
        grouped = 1 + (len(taps) - 1) // 4 * 4
        for k in range(1, grouped, 4):  # four taps for each load and store of the output
            a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
            s, t = at(start + offsets[k] * width), at(start + offsets[k + 1] * width)
            u, v = at(start + offsets[k + 2] * width), at(start + offsets[k + 3] * width)
            for p in range(count):
                out[here + p] += (a * x[s + p] + b * x[t + p]) + (c * x[u + p] + d * x[v + p])
        for k in range(grouped, len(taps)):
            a, u = taps[k], at(start + offsets[k] * width)
            for p in range(count):
                out[here + p] += a * x[u + p]
    step = n * width
    for top in range(first // n * n, end, _MATRICES_AT_ONCE * n):
        for stored in range(len(indptr) - 1):
            i = stored if stored < margin else stored + n - len(indptr) + 1
            if margin <= i < n - margin:
                continue
            row = top + i + n * (top + i < first)
            matrices = (min(end, top + _MATRICES_AT_ONCE * n) - row + n - 1) // n
            # The innermost loop goes along the row or, if that is too narrow, across the matrices.
            is_wide = width >= 8
            outer, stride = (matrices, step) if is_wide else (width, 1)
            count, gap = (at(width), at(1)) if is_wide else (at(matrices), at(step))
            for origin in range(row * width, row * width + outer * stride, stride):
                here = at(origin)
                for p in range(count):
                    out[here + p * gap] = 0
                for k in range(indptr[stored], indptr[stored + 1]):
                    a, u = entries[k], at(origin + (indices[k] - i) * width)
                    for p in range(count):
                        out[here + p * gap] += a * x[u + p * gap]
