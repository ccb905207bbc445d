"""The spectrum of a matrix, with a rank that does not depend on the units of its columns."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import as_float, epsilon, namespace, number, widen
from splitting._core.blocks import Array
from splitting._core.caching import Memo, is_traced
from splitting._linalg.matrices import dense
from splitting._linalg.spectra import Modes, Spectrum, safe_lower_bound
from splitting._linalg.system import in_numpy_double
from splitting.operators import LinearOperator
from splitting.operators._casts import conjugated, table_like
from splitting.operators._matrices import (
    cast_with_transpose,
    library_of,
    multiply,
    multiply_conjugate,
)
from splitting.operators._shelf import Shelf, T

_TINY_RATIO = 1e-8  # of two singular values, below which their vectors' entries are recomputed
_WIDEST_SPREAD = 100.0  # of the columns' norms, for which one plain SVD serves


class _Factors(NamedTuple):
    """Singular values and right singular vectors of K·S, or with `root` of S·K·S.

    S = diag(scale), or the identity if there is no scale.
    """

    values: Array
    rows: Array
    scale: Array | None = None


class MatrixSpectrum(Spectrum):
    """The spectrum of a matrix, from one SVD (with `root`, one eigendecomposition).

    Where columns differ much in size, the matrix is first balanced to unit columns. K's own modes
    follow from that SVD with a small relative error in every singular value.

    Args:
        matrix: That of K, dense or sparse.
        K: The operator, with whose data the factors are kept.
        columns: If given, x has one more axis of this length, and K acts on each column.
        root: Whether Q is K itself.
    """

    def __init__(self, matrix: Any, K: LinearOperator, columns: int | None, *, root: bool) -> None:
        corner = as_float(dense(matrix[:1, :1]))
        super().__init__(matrix, corner, root=root)
        self.matrix, self._shape = matrix, K.in_shape
        self._columns = (columns,) if columns else ()
        self._wide, self.data_epsilon = widen(corner), epsilon(corner)
        self._error = max(*matrix.shape, 16) * epsilon(self._wide)
        self._data_error = (16 if root else 2) * self.data_epsilon
        self.rounding = self._error + self._data_error
        self._shelf, self._balanced = Shelf(K), Memo(matrix)
        self._memos: dict[str, Memo] = collections.defaultdict(lambda: Memo(matrix))

    def _kept(self, make: Callable[[], T]) -> T:
        """make(), computed once. For a NumPy or SciPy matrix, later problems share it too."""
        name = make.__name__
        if library_of(self.matrix) is np:
            make = functools.partial(self._shelf.get, name, make, self.matrix, self.root)
        return self._memos[name].get(self._wide, lambda _: make())

    def dense(self) -> Array:
        return widen(as_float(dense(self.matrix)))

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue, at a fraction of the cost of the modes."""
        return self._kept(self._extremes)

    def _extremes(self) -> tuple[float, float]:
        A = self.dense()
        values = namespace(A).linalg.eigvalsh(A if self.root else conjugated(A).T @ A)
        return number(values[0]), number(values[-1])

    def lower_bound(self) -> float:
        rows, columns = self.matrix.shape
        return (
            0.0
            if rows < columns
            else safe_lower_bound(*self.extremes(), self._error, self.data_epsilon)
        )

    def balanced(self, x: Array) -> Modes:
        factors = self._kept(self._factorise)
        if factors.scale is None:
            return self.modes(x)
        return self._balanced.get(x, lambda x: self._modes_of(factors, x, self._floor))

    @property
    def _floor(self) -> float:
        """The rank's threshold. The errors of a factorisation add up like a random walk."""
        return max(math.sqrt(max(self.matrix.shape)), 16) * epsilon(self._wide) + self._data_error

    def _make_modes(self, x: Array) -> Modes:
        factors = self._kept(self._factorise)
        if factors.scale is None:
            return self._modes_of(factors, x, self._floor)
        return self._modes_of(self._kept(self._unbalanced_factors), x, 0)

    def _modes_of(self, factors: _Factors, x: Array, floor: float) -> Modes:
        (values, rows, scale), xp, columns = factors, namespace(x), self._columns
        shape, one_column = (*self._shape, *columns), (1,) * len(columns)
        # A `Matrix` would check the entries, which cannot be read while JAX traces them.
        U, transpose = cast_with_transpose(table_like(rows, x), x)
        return Modes(
            lambda v: multiply(U, xp.reshape(v, (-1, *columns))),
            lambda c: xp.reshape(multiply_conjugate(transpose, c), shape),
            *self._eigenvalues(values[:, None] if columns else values, x, floor),
            complete=rows.shape[0] == rows.shape[1],
            scale=1.0 if scale is None else table_like(scale.reshape(self._shape + one_column), x),
        )

    def _factorise(self) -> _Factors:
        if not is_traced(self.matrix):
            A = in_numpy_double(dense(self.matrix))
            sizes = abs(A.diagonal()) ** 0.5 if self.root else np.linalg.norm(A, axis=0)
            if (scale := _equalising(sizes)) is not None:
                values, rows = self._decompose(A * scale * (scale[:, None] if self.root else 1))
                # A diagonal entry that is only rounding error must not be blown up.
                if values.min() >= -self.rounding * values.max():
                    return _Factors(values, rows, scale)
        return _Factors(*self._decompose(self.dense()))

    def _decompose(self, A: Array) -> tuple[Array, Array]:
        linalg = namespace(A).linalg
        if self.root:
            values, vectors = linalg.eigh(A)
            return values, conjugated(vectors).T
        if A.shape[0] > 2 * A.shape[1] and isinstance(A, np.ndarray):
            A = linalg.qr(A, mode="r")  # the left vectors would take most of the time
        _, values, rows = linalg.svd(A, full_matrices=False)
        return values, rows

    def _unbalanced_factors(self) -> _Factors:
        """The factors of K from those of the balanced matrix, at the same rank.

        Pivoted QR of sorted rows leaves a graded triangle, whose small singular values the QR
        iteration finds to high relative accuracy.
        """
        from scipy.linalg import qr, solve_triangular, svd

        values, rows, scale = self._kept(self._factorise)
        kept = values > self._floor * values.max()
        roots = np.sqrt(values[kept]) if self.root else values[kept]
        tall = (roots[:, None] * rows[kept] / scale).conj().T
        order = np.argsort(-abs(tall).max(1))
        Q, R, _ = qr(tall[order], mode="economic", pivoting=True)
        left, values, rows = svd(R.conj().T, lapack_driver="gesvd")
        # The iteration takes tiny entries of the vectors for zero, though x may be huge there.
        ratios = values[:, None] / values
        rows = np.where(ratios > 1 / _TINY_RATIO, (R @ left).conj().T / values[:, None], rows)
        inverse = solve_triangular(R, left, trans="C")
        rows = np.where(ratios < _TINY_RATIO, inverse.conj().T * values[:, None], rows)
        return _Factors(values ** (2 if self.root else 1), rows @ Q[np.argsort(order)].conj().T)

    def _uncertainty(self, x: Array) -> float:
        return math.inf if self._kept(self._may_lose_rank) else super()._uncertainty(x)

    def _may_lose_rank(self) -> bool:
        """Whether a singular value under the threshold is more than the data's rounding error."""
        values, rows, scale = self._kept(self._factorise)
        values, rows = in_numpy_double(values), in_numpy_double(rows)
        kept = values > self._floor * values.max()
        if self.root or kept.all() or not kept.any():
            return False
        A = in_numpy_double(dense(self.matrix)) * (1.0 if scale is None else scale)
        noise = (2 * epsilon(self._wide) + self._data_error) * values.max()
        if values[~kept].max() > noise:
            # A product measures it without the errors that the factorisation has gathered.
            images, rest = A @ rows[kept].conj().T / values[kept], A @ rows[~kept].conj().T
            if np.linalg.norm(rest - images @ (images.conj().T @ rest), axis=0).max() > noise:
                return True
        if (by_rows := _equalising(np.linalg.norm(A, axis=1))) is None:
            return False
        values = np.linalg.svdvals(A * by_rows[:, None])
        return bool(np.sum(values > self.rounding * values.max()) > kept.sum())


def _equalising(sizes: Array) -> Array | None:
    """Powers of two that bring sizes near 1, unless they are near one another already."""
    sizes = np.where(sizes > 0, sizes, sizes.max())
    if sizes.max() <= _WIDEST_SPREAD * sizes.min():
        return None
    return np.exp2(-np.round(np.log2(sizes)))
