"""The matrices of sums, products and blocks of operators, where they are cheap to form."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import device, namespace, widen
from splitting.operators._base import LinearOperator
from splitting.operators._casts import as_complex
from splitting.operators._matrices import is_sparse, library_of, matrix_of

# A product is cheap if it is below these limits, or not much larger than its factors.
_FEW_ENTRIES = 1_000_000
_FEW_OPERATIONS = 30_000_000


def matrices_of(operators: Iterable[LinearOperator]) -> list[Any] | None:
    """The operators' matrices in double precision, if each has one and they share a library."""
    matrices = []
    for K in operators:
        if (A := matrix_of(K)) is None:
            return None
        matrices.append(A)
    if len({library_of(A) for A in matrices}) > 1:
        return None
    if library_of(matrices[0]) is np:
        return [A.astype(np.result_type(A.dtype, float), copy=False) for A in matrices]
    matrices = [widen(A) for A in matrices]
    # Unlike NumPy, PyTorch does not multiply a real matrix by a complex one.
    return matrices if len({A.dtype for A in matrices}) == 1 else list(map(as_complex, matrices))


def matrix_product(A: Any, B: Any) -> Any:
    """AB, or None if it would take much more room or time than A and B do."""
    (m, k), n = A.shape, B.shape[1]
    if is_sparse(A) and is_sparse(B):
        operations = float(_counts(A, axis=1) @ _counts(B, axis=0))
        entries = min(operations, m * n)
    else:
        operations = _stored(A) * _stored(B) / k
        entries = m * n
    stored = _stored(A) + _stored(B)
    if entries > max(_FEW_ENTRIES, 2 * stored) or operations > max(_FEW_OPERATIONS, 8 * stored):
        return None
    return A @ B


def block_matrix(
    blocks: Mapping[tuple[int, int], Any], heights: Sequence[int], widths: Sequence[int]
) -> Any:
    """The matrix of these blocks, with zeros elsewhere. It is sparse if a block is, or mostly 0."""
    first = next(iter(blocks.values()))
    xp, stored = library_of(first), sum(map(_stored, blocks.values()))
    mostly_zero = sum(heights) * sum(widths) > 2 * stored
    if xp is np and (mostly_zero or any(map(is_sparse, blocks.values()))):
        import scipy.sparse

        sparse = {place: scipy.sparse.csr_array(A) for place, A in blocks.items()}
        rows = [[sparse.get((i, j)) for j in range(len(widths))] for i in range(len(heights))]
        return scipy.sparse.block_array(rows, format="csr")
    if mostly_zero and sum(heights) * sum(widths) > _FEW_ENTRIES:
        return None

    def block(i: int, j: int) -> Any:
        if (i, j) in blocks:
            return blocks[i, j]
        return namespace(first).zeros(
            (heights[i], widths[j]), dtype=first.dtype, device=device(first)
        )

    return xp.concat(
        [xp.concat([block(i, j) for j in range(len(widths))], axis=1) for i in range(len(heights))]
    )


def _stored(A: Any) -> int:
    return int(A.nnz) if is_sparse(A) else math.prod(A.shape)


def _counts(A: Any, axis: int) -> Any:
    """How many entries a sparse matrix stores at each index of an axis."""
    return np.bincount(A.tocoo(copy=False).coords[axis], minlength=A.shape[axis]).astype(float)
