"""The matrix of a PyLops or SciPy operator, where its class makes that certain."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.sparse import canonical
from splitting.operators._matrices import one_entry_a_row, sole_entries
from splitting.operators._pylops.facts import exact_class
from splitting.operators._pylops.holdings import is_scipy_sparse

_MOST_GROWTH = 4  # a combination may store this many times the entries of its parts


def certain_matrix(operator: Any) -> Any:
    """The dense or sparse matrix on flat vectors; None if it is unknown or would be large."""
    if exact_class(operator, ("scipy.",)) == "MatrixLinearOperator":
        return _plain(operator.A)
    match name := exact_class(operator):
        case "MatrixMult" if not operator.reshape:
            return _plain(operator.A)
        case "Diagonal":
            return _selection(operator, _positions(operator), operator.diag)
        case "Identity" if operator.shape[0] == operator.shape[1]:
            return _selection(operator, _positions(operator), 1)
        case "Restriction":
            return _selection(operator, _positions(operator).take(operator.iava, operator.axis), 1)
        case "_AdjointLinearOperator" | "_TransposedLinearOperator" | "_ScaledLinearOperator":
            if (A := certain_matrix(operator.args[0])) is None:
                return None
            if name == "_ScaledLinearOperator":
                return _floating(A) * np.asarray(operator.args[1]).item()
            return A.T.conj() if name == "_AdjointLinearOperator" and A.dtype.kind == "c" else A.T
        case "_ProductLinearOperator" | "_SumLinearOperator":
            return _combined(name, operator.args, operator.shape)
        case "VStack" | "HStack" | "BlockDiag":
            return _combined(name, operator.ops, operator.shape)
    return None


def diagonal_gram(A: Any, weights: Any = None) -> Any:
    """The diagonal of A* diag(weights) A, if A is sparse and no row has two entries; else None."""
    if (entries := sole_entries(A)) is None:
        return None
    squares = np.abs(entries.data.astype(np.result_type(A.dtype, float))) ** 2
    if weights is not None:
        squares = squares * np.ravel(weights)[entries.row]
    return np.bincount(entries.col, squares, A.shape[1]).astype(float, copy=False)


def _plain(A: Any) -> Any:
    if is_scipy_sparse(A):
        return canonical(A)
    return np.asarray(A) if isinstance(A, np.ndarray) else None


def _floating(A: Any) -> Any:
    return A if A.dtype.kind in "fc" else A.astype(float)


def _positions(operator: Any) -> Any:
    return np.arange(operator.shape[1]).reshape(operator.dims)


def _selection(operator: Any, columns: Any, values: Any) -> Any:
    """The matrix with one entry in each row, in the given column."""
    data = _floating(np.broadcast_to(values, columns.shape).flatten())
    return one_entry_a_row(data, columns.ravel(), operator.shape[1])


def _combined(name: str, operators: Any, shape: tuple[int, int]) -> Any:
    import scipy.sparse

    parts = [certain_matrix(operator) for operator in operators]
    if any(A is None for A in parts):
        return None
    room = _MOST_GROWTH * sum(A.size for A in parts)  # of a sparse matrix, the stored entries
    parts = [scipy.sparse.csr_array(A) if is_scipy_sparse(A) else A for A in map(_floating, parts)]
    is_dense = not all(map(is_scipy_sparse, parts))
    fits_dense = math.prod(shape) <= room
    if name == "_ProductLinearOperator":
        left, right = parts
        fits = fits_dense if is_dense else np.diff(right.indptr)[left.indices].sum() <= room
        return left @ right if fits else None
    if name == "_SumLinearOperator":
        return parts[0] + parts[1]
    if is_dense and fits_dense and name != "BlockDiag":
        dense = [A.toarray() if is_scipy_sparse(A) else A for A in parts]
        return np.concatenate(dense, axis=int(name == "HStack"))
    stack = {"VStack": "vstack", "HStack": "hstack", "BlockDiag": "block_diag"}[name]
    return getattr(scipy.sparse, stack)(list(map(scipy.sparse.coo_array, parts)), format="csr")
