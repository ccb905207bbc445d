"""One operator applied to each column of a matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import namespace
from splitting._core.blocks import Array, Vector, is_product
from splitting._core.caching import Memo
from splitting._core.pieces import arrays_in
from splitting._core.validation import checked_count
from splitting.operators._algebra import Composite
from splitting.operators._base import LinearOperator
from splitting.operators._gram import Gram
from splitting.operators._matrices import (
    cast_with_transpose,
    library_of,
    matrix_of,
    multiply,
    multiply_conjugate,
)

_KRONECKER_UP_TO = 10_000_000  # stored entries


class Columnwise(Composite):
    """X ↦ (AX[:, 0], …, AX[:, k − 1]), as columns. If A has a matrix, that is one matrix product.

    Args:
        A: An operator between arrays. The columns are a new last axis of both its shapes.
        k: The number of columns.

    >>> from splitting.operators import Matrix
    >>> Columnwise(Matrix([[1, 1]]), 2) @ [[1, 2], [3, 4]]
    array([[4., 6.]])
    """

    def __init__(self, A: LinearOperator, k: int) -> None:
        if is_product(A.in_shape) or is_product(A.out_shape):
            raise ValueError(f"{A!r} acts on blocks, which have no columns")
        self.inner, self.k = A, checked_count("k", k, least=1)
        super().__init__((*A.in_shape, self.k), (*A.out_shape, self.k))
        self._casts = Memo(*arrays_in(A))

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        if not (matrices := self._casts.get(x, self._cast)):
            return self._by_columns(self.inner.apply, x)
        xp = namespace(x)
        return xp.reshape(multiply(matrices[0], xp.reshape(x, (-1, self.k))), self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        if not (matrices := self._casts.get(y, self._cast)):
            return self._by_columns(self.inner.adjoint, y)
        xp = namespace(y)
        x = multiply_conjugate(matrices[1], xp.reshape(y, (-1, self.k)))
        return xp.reshape(x, self.in_shape)

    def _cast(self, x: Array) -> tuple[Any, ...]:
        """A's matrix and its transpose, or nothing if it has none in x's library."""
        A = matrix_of(self.inner, cast=False)
        if A is None or library_of(A) is not namespace(x):
            return ()
        return cast_with_transpose(A, x)

    def _by_columns(self, method: Callable[[Array], Array], x: Array) -> Array:
        return namespace(x).stack([method(x[..., j]) for j in range(self.k)], axis=-1)

    def _norm(self, template: Vector | None) -> float:
        return self._norm_of(self.inner, template)

    def as_matrix(self) -> Any:
        """A ⊗ I, which is sparse."""
        A = matrix_of(self.inner)
        if A is None or library_of(A) is not np or A.size * self.k > _KRONECKER_UP_TO:
            return None
        import scipy.sparse

        identity = scipy.sparse.eye_array(self.k, dtype=A.dtype)
        return scipy.sparse.kron(scipy.sparse.csr_array(A), identity, format="csr")

    def gram_structure(self) -> Gram | None:
        return _for_columns(self.inner.gram_structure())

    def cogram_structure(self) -> Gram | None:
        return _for_columns(self.inner.cogram_structure())

    def __repr__(self) -> str:
        return f"Columnwise({self.inner!r}, {self.k})"


def _for_columns(gram: Gram | None) -> Gram | None:
    if gram is None or gram.is_scalar:
        return gram
    axes = tuple(axis - 1 if axis < 0 else axis for axis in gram.axes)
    return gram._replace(eigenvalues=gram.eigenvalues[..., None], axes=axes)
