"""Dense and sparse matrices as operators."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import (
    as_float,
    namespace,
    number,
    widen,
)
from splitting._core.blocks import Array, Vector, is_product
from splitting._core.caching import Memo
from splitting._core.validation import checked_data
from splitting.operators._checked import CheckedOperator
from splitting.operators._matrices import (
    cast_with_transpose,
    is_sparse,
    multiply,
    multiply_conjugate,
)

__all__ = ["Matrix", "is_sparse", "multiply", "multiply_conjugate"]

_SVD_UP_TO = 400  # rows or columns; beyond that the estimate is much the cheaper


class Matrix(CheckedOperator):
    """x ↦ Ax, for a dense or SciPy sparse matrix A, real or complex.

    With `in_shape` and `out_shape`, A acts on arrays that are flattened in C order. The norm is
    exact up to 400 rows or columns, and estimated beyond.

    >>> A = Matrix([[0, 1], [0, 0]])
    >>> A @ [1, 2], A.norm_bound()
    (array([2., 0.]), 1.0)
    """

    _derived = ("_casts",)

    def __init__(
        self,
        A: Any,
        *,
        in_shape: int | Sequence[int] | None = None,
        out_shape: int | Sequence[int] | None = None,
    ) -> None:
        self.A = A if is_sparse(A) else checked_data("A", A)
        shape = tuple(getattr(self.A, "shape", ()))
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"A must be a matrix with rows and columns, but has shape {shape}")
        if is_sparse(A):
            self._needs_numpy = True
            self.A = A if A.format in ("csr", "csc") else A.tocsr()
            # As an attribute, the entries have their say in a problem's precision.
            self._stored = checked_data("A", self.A.data) if self.A.nnz else self.A.data
        rows, columns = shape
        super().__init__(
            columns if in_shape is None else in_shape, rows if out_shape is None else out_shape
        )
        sides = {"in_shape": (self.in_shape, columns), "out_shape": (self.out_shape, rows)}
        for name, (side, length) in sides.items():
            if is_product(side) or math.prod(side) != length:
                raise ValueError(f"{name} is {side}, but A of shape {shape} needs {length} entries")
        self._is_flat = len(self.in_shape) == len(self.out_shape) == 1
        self._casts = Memo(self.A)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        A, _ = self._casts.get(x, self._cast)
        if self._is_flat:
            return multiply(A, x)
        xp = namespace(x)
        return xp.reshape(multiply(A, xp.reshape(x, (-1,))), self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        _, transpose = self._casts.get(y, self._cast)
        if self._is_flat:
            return multiply_conjugate(transpose, y)
        xp = namespace(y)
        return xp.reshape(multiply_conjugate(transpose, xp.reshape(y, (-1,))), self.in_shape)

    def _cast(self, x: Array) -> tuple[Any, Any]:
        return cast_with_transpose(self.A, x)

    def _norm(self, template: Vector | None) -> float:
        A = self.A
        if is_sparse(A) and math.prod(A.shape) <= 4 * _SVD_UP_TO**2:
            A = A.toarray()
        if is_sparse(A):
            moduli = abs(A.astype(np.result_type(A.dtype, float)))
            schur = math.sqrt(moduli.sum(axis=0).max() * moduli.sum(axis=1).max())
            estimate = super()._norm(template)
            self._norm_is_estimate &= estimate < schur
            return min(schur, estimate)
        if min(A.shape) > _SVD_UP_TO:
            return super()._norm(template)
        return number(namespace(A).linalg.svdvals(widen(as_float(A)))[0])

    def as_matrix(self) -> Any:
        return self.A
