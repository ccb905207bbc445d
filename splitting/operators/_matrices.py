"""Dense and sparse matrices: reading an operator's, and multiplying vectors by one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from splitting._core.arrays import (
    as_array,
    as_float,
    dtype_like,
    is_complex,
    like,
    namespace,
    require_same_library,
)
from splitting._core.blocks import Array, size
from splitting._core.sparse import canonical
from splitting._core.sparse import is_sparse as is_sparse
from splitting.operators._casts import as_complex

if TYPE_CHECKING:
    from splitting.operators._base import LinearOperator


def library_of(A: Any) -> Any:
    """The namespace of the vectors that a matrix multiplies."""
    return np if is_sparse(A) else namespace(A)


def matrix_of(K: LinearOperator, *, cast: bool = True) -> Any:
    """`K.as_matrix()` as an array, or a `canonical` sparse array; of floats with `cast`."""
    A = K.as_matrix()
    if A is None:
        return None
    if is_sparse(A):
        import scipy.sparse

        A = (scipy.sparse.csc_array if A.format == "csc" else scipy.sparse.csr_array)(canonical(A))
        A = A.astype(float) if cast and A.dtype.kind not in "fc" else A
    else:
        A = as_array(f"the matrix of {K!r}", A)
        A = as_float(A) if cast else A
    if tuple(A.shape) != (expected := (size(K.out_shape), size(K.in_shape))):
        raise ValueError(f"the matrix of {K!r} has shape {tuple(A.shape)}, not {expected}")
    return A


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
        dtype = dtype_like(x, complex_=A.dtype.kind == "c")
        A = A if A.dtype == dtype else canonical(A).astype(dtype)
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


def sole_entries(A: Any) -> Any:
    """A in COO form, if it is sparse and no row has two entries; else None."""
    if not is_sparse(A) or A.nnz > A.shape[0]:
        return None
    entries = A.tocoo()
    return entries if np.bincount(entries.row, minlength=1).max() <= 1 else None
