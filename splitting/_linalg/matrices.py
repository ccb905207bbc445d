"""The matrix of an operator: stated, assembled from blocks or a stencil, or found by probing."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, namespace, norm, random_like, widen, zeros
from splitting._core.blocks import Array, Shape, Vector, blockwise, leaf_shapes, leaves, size
from splitting._core.flat import flatten, unflatten
from splitting.operators import LinearOperator, Stencil
from splitting.operators._casts import as_complex
from splitting.operators._matrices import is_sparse, matrix_of
from splitting.operators._stencil import windows

_MOST_PROBED_ENTRIES = 4_000_000
_MOST_STENCIL_ENTRIES = 50_000_000
_PROBE_TOLERANCE = 1e-5  # an operator may work in single precision without saying so


def explicit_matrix(K: LinearOperator, template: Vector, probes: int = 0) -> Any:
    """The dense or SciPy sparse matrix of K on flattened vectors, or None.

    Args:
        K: The operator. If it takes real arrays alone, the matrix holds for those.
        template: An array in the library of x, and complex if x is.
        probes: How often K or K* may be applied to find a small matrix, on NumPy arrays.
    """
    matrix = matrix_of(K, cast=False)
    if matrix is not None or namespace(template) is not np:
        return matrix
    matrix = _from_blocks(K, template, probes)
    if matrix is None and (stencil := K.stencil()):
        matrix = _from_stencil(stencil, size(K.out_shape), size(K.in_shape))
    return _from_probes(K, template, probes) if matrix is None else matrix


def in_double(A: Any) -> Any:
    """A NumPy matrix in double precision, in CSR form if it is sparse."""
    if is_sparse(A):
        import scipy.sparse

        A = scipy.sparse.csr_array(A)
    return A.astype(np.result_type(A.dtype, float), copy=False)


def dense(A: Any) -> Array:
    return A.toarray() if is_sparse(A) else A


def joined(blocks: dict[tuple[int, int], Any], heights: list[int], widths: list[int]) -> Any:
    """One matrix from blocks by (row, column). It is dense if it is mostly dense blocks."""
    import scipy.sparse

    if len(heights) == len(widths) == len(blocks) == 1:
        return blocks[0, 0]
    stored = sum(A.size for A in blocks.values() if not is_sparse(A))
    is_dense = 4 * stored >= sum(heights) * sum(widths)
    grid = [
        [blocks.get((i, j), scipy.sparse.csr_array((m, n))) for j, n in enumerate(widths)]
        for i, m in enumerate(heights)
    ]
    if is_dense:
        return np.block([[dense(A) for A in row] for row in grid])
    return scipy.sparse.block_array(
        [[scipy.sparse.csr_array(A) for A in row] for row in grid], format="csr"
    )


def leaf_sizes(shape: Shape) -> list[int]:
    return [math.prod(leaf) for leaf in leaf_shapes(shape)]


def wide_zeros(shape: Shape, template: Vector) -> Vector:
    """Zeros in double precision, in the template's library, and complex if it is."""
    result = zeros(shape, widen(leaves(template)[0]))
    return blockwise(as_complex, result) if is_complex(template) else result


def parts_of(K: LinearOperator) -> dict[tuple[int, int], LinearOperator] | None:
    """K's block entries, unless it has none but itself."""
    entries = K.block_entries()
    return None if entries is None or any(part is K for part in entries.values()) else entries


def _from_blocks(K: LinearOperator, template: Vector, probes: int) -> Any:
    if (entries := parts_of(K)) is None:
        return None
    blocks = {place: explicit_matrix(part, template) for place, part in entries.items()}
    missing = [place for place, A in blocks.items() if A is None]
    for place in missing:
        blocks[place] = explicit_matrix(entries[place], template, probes // len(missing))
        if blocks[place] is None:
            return None
    blocks = {place: in_double(A) for place, A in blocks.items()}
    return joined(blocks, leaf_sizes(K.out_shape), leaf_sizes(K.in_shape))


def _from_stencil(stencil: Stencil, height: int, width: int) -> Any:
    import scipy.sparse

    grid, pixels = stencil.grid, math.prod(stencil.grid)
    if pixels * len(stencil.taps) > _MOST_STENCIL_ENTRIES:
        return None
    if not stencil.taps:
        return scipy.sparse.csr_array((height, width))
    index = np.arange(pixels).reshape(grid)
    rows, columns, values = [], [], []
    for tap in stencil.taps:
        here, there = windows(tap, grid)
        rows.append(tap.target * pixels + index[here].ravel())
        columns.append(tap.source * pixels + index[there].ravel())
        values.append(np.broadcast_to(tap.weight, grid)[here].astype(float).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array((np.concatenate(values), places), shape=(height, width))


def _from_probes(K: LinearOperator, template: Vector, probes: int) -> Array | None:
    height, width = size(K.out_shape), size(K.in_shape)
    if min(height, width) > probes or height * width > _MOST_PROBED_ENTRIES:
        return None
    if width <= height + 1 and width <= probes:
        A, spent = _images(K.apply, K.in_shape).T, width
        if not is_complex(template):
            return A
    else:
        A, spent = _images(K.adjoint, K.out_shape).conj(), height
    if spent == probes:
        return None
    # Real probes do not tell all of an operator that is linear over the reals alone.
    x = random_like(wide_zeros(K.in_shape, template), np.random.default_rng(0))
    image = flatten(K.apply(x))
    if norm(image - A @ flatten(x)) <= _PROBE_TOLERANCE * norm(image):
        return A
    if not is_complex(template) and spent + 1 + width <= probes:
        return _images(K.apply, K.in_shape).T
    return None


def _images(apply: Callable[[Vector], Vector], shape: Shape) -> Array:
    """The images of the unit vectors, as rows."""
    n = size(shape)
    units = (unflatten(np.eye(1, n, j)[0], shape) for j in range(n))
    return np.array([flatten(apply(unit)).copy() for unit in units])
