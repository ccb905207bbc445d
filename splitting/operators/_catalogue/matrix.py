"""Dense and sparse matrices as operators."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import device, namespace
from splitting._core.blocks import Array, Shape, Vector, is_product
from splitting._core.caching import Memo, cached
from splitting._core.sparse import canonical
from splitting._core.validation import checked_count, checked_data
from splitting.operators._base import LinearOperator
from splitting.operators._checked import CheckedOperator
from splitting.operators._matrices import (
    cast_with_transpose,
    is_sparse,
    multiply,
    multiply_conjugate,
)
from splitting.operators._shelf import kept_with_matrix


class Matrix(CheckedOperator):
    """x ↦ Ax, for a dense or SciPy sparse matrix A, real or complex.

    The norm is exact if A is dense with at most 400 rows or columns, or sparse with rows × columns
    at most 800². Otherwise it is estimated.

    Args:
        A: A 2-D array, a nested list, a DataFrame or a sparse matrix.
        in_shape: The shape of x, which is flattened in C order; flat by default.
        out_shape: The shape to give Ax; flat by default.

    >>> A = Matrix([[0, 1], [0, 0]])
    >>> A @ [1, 2], A.norm_bound()
    (array([2., 0.]), 1.0)
    """

    def __init__(
        self,
        A: Any,
        *,
        in_shape: int | Sequence[int] | None = None,
        out_shape: int | Sequence[int] | None = None,
    ) -> None:
        self.A = A if is_sparse(A) else self._take("A", A, live=True)
        shape = tuple(getattr(self.A, "shape", ()))
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"A must be a matrix with rows and columns, but has shape {shape}")
        if is_sparse(A):
            self._needs_numpy = True
            self.A = A if A.format in ("csr", "csc") else A.tocsr()
            self._watch("A", A, live=self.A is A)
            # A problem reads its precision from attributes that are arrays, which A is not.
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
        # A small product takes less time than the general checks, so the usual case skips them.
        A = self.A
        is_plain = type(A) is np.ndarray and A.dtype.char in "fd" and A.flags.forc and self._is_flat
        self._plain_in: Shape | None = self.in_shape if is_plain else None
        self._plain_out: Shape | None = self.out_shape if is_plain else None

    def apply(self, x: Vector) -> Vector:
        if type(x) is np.ndarray and x.shape == self._plain_in and x.dtype == self.A.dtype:
            return self.A.dot(x)
        x = self._input(x)
        A, _ = self._casts.get(x, self._cast)
        if self._is_flat:
            return multiply(A, x)
        xp = namespace(x)
        return xp.reshape(multiply(A, xp.reshape(x, (-1,))), self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        if type(y) is np.ndarray and y.shape == self._plain_out and y.dtype == self.A.dtype:
            return y.dot(self.A)
        y = self._output(y)
        _, transpose = self._casts.get(y, self._cast)
        if self._is_flat:
            return multiply_conjugate(transpose, y)
        xp = namespace(y)
        return xp.reshape(multiply_conjugate(transpose, xp.reshape(y, (-1,))), self.in_shape)

    def _cast(self, x: Array) -> tuple[Any, Any]:
        return cast_with_transpose(self.A, x)

    def _norm(self, template: Vector | None) -> float:
        """Kept with the user's array, since each problem of a sequence wraps that anew."""

        def norm() -> tuple[float, bool]:
            return LinearOperator._norm(self, template), self._norm_is_estimate

        bound, self._norm_is_estimate = kept_with_matrix(self, "norm", norm, template)
        return bound

    def subsets(self, count: int) -> Sequence[tuple[LinearOperator, Any]] | None:
        """Interleaved rows; or slices along its first axis, if the output has a shape."""
        count = checked_count("count", count, least=1)
        if not self.out_shape:
            return None
        A = self._canonical.tocsr() if is_sparse(self.A) else self.A
        rows = np.arange(A.shape[0]).reshape(self.out_shape)
        places = [slice(k, None, count) for k in range(min(count, len(rows)))]
        return [(self._part(A, rows[place]), place) for place in places]

    def _part(self, A: Any, rows: np.ndarray[Any, Any]) -> Matrix:
        if is_sparse(A):
            part = A[rows.ravel()]
        else:
            xp = namespace(A)
            part = xp.take(A, xp.asarray(rows.flatten(), device=device(A)), axis=0)
        return Matrix(part, in_shape=self.in_shape, out_shape=rows.shape)

    def as_matrix(self) -> Any:
        return self._canonical if is_sparse(self.A) else self.A

    @cached
    def _canonical(self) -> Any:
        return canonical(self.A)
