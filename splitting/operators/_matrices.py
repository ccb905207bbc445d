"""Dense and sparse matrices: their products with vectors, in the vectors' precision."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.arrays import dtype_like, is_complex, like, namespace, require_same_library
from splitting._core.blocks import Array
from splitting.operators._casts import as_complex


def is_sparse(A: Any) -> bool:
    return hasattr(A, "tocsr")


def multiply(A: Any, x: Array) -> Array:
    """Ax for a matrix and a vector of one precision, without making a complex copy of A."""
    if A.dtype == x.dtype:
        return A @ x
    if not is_complex(x):
        return A @ as_complex(x)
    xp = namespace(x)
    if xp is np:  # BLAS needs contiguous vectors
        return A @ x.real.copy() + 1j * (A @ x.imag.copy())
    return A @ xp.real(x) + 1j * (A @ xp.imag(x))


def multiply_conjugate(A: Any, x: Array) -> Array:
    """conj(A)x, by conjugating the vectors instead of the matrix."""
    if A.dtype.kind != "c" if isinstance(A.dtype, np.dtype) else not is_complex(A):
        return multiply(A, x)
    xp = namespace(x)
    return xp.conj(A @ xp.conj(as_complex(x)))


def cast_with_transpose(A: Any, x: Array) -> tuple[Any, Any]:
    """A in x's precision, and a view of its transpose."""
    if is_sparse(A):
        require_same_library(np.empty(0), x)
        A = A.astype(dtype_like(x, complex_=A.dtype.kind == "c"), copy=False)
    else:
        A = like(A, x)
        if isinstance(A, np.ndarray) and not A.flags.forc:
            A = np.ascontiguousarray(A)  # or NumPy would copy it for BLAS at each product
    return A, A.T


def one_entry_a_row(values: Array, columns: Array, width: int) -> Any:
    """The sparse matrix that has values[i] at (i, columns[i])."""
    import scipy.sparse

    starts = np.arange(len(columns) + 1)
    return scipy.sparse.csr_array((values, columns, starts), shape=(len(columns), width))
