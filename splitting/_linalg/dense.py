"""Dense factors: Cholesky where it is safe and QR elsewhere, of the smaller side of the system.

NumPy factorises where it can. SciPy has a BLAS of its own, whose threads would compete with those
of NumPy's, which spin between products. Weights that have overflowed give NaN, not an error.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.blocks import Array
from splitting._linalg.assembly import (
    Assembly,
    Matrices,
    MatrixMethod,
    TermMatrix,
    inverse_roots,
    scaled,
)
from splitting._linalg.matrices import dense
from splitting._linalg.method import (
    PER_CALL,
    PER_DENSE_ENTRY,
    PER_DENSE_FLOP,
    PER_ENTRY,
    PER_SPARSE_ENTRY,
    Map,
    null_ridge,
)
from splitting._linalg.system import column_squares
from splitting.operators._matrices import is_sparse

_EPSILON = float(np.finfo(float).eps)
_MOST_FACTOR_ENTRIES = 40_000_000
_CHUNK_ENTRIES = 4_000_000
_MOST_QR_FLOPS = 2e10  # for a sparse block, whose Gram matrix costs far less than its QR
_WIDE_ABOVE_COLUMNS = 100


class DenseMethod(MatrixMethod):
    """H = R*R for a triangular R."""

    name = "dense"

    def __init__(self, assembly: Assembly, matrices: Matrices) -> None:
        super().__init__(assembly)
        n, gram = matrices.diagonal.size, sum(_gram_cost(rows.matrix) for rows in matrices.rows)
        self.setup_cost = 100 * PER_CALL + gram + 10 * PER_ENTRY * n**2 + PER_DENSE_FLOP * n**3
        self.solve_cost = PER_CALL + PER_DENSE_ENTRY * n**2

    @staticmethod
    def fits(matrices: Matrices) -> bool:
        return bool(matrices.diagonal.size**2 <= _MOST_FACTOR_ENTRIES)

    def _factorise(self, matrices: Matrices, ridge: float, tol: float) -> Map:
        from scipy.linalg import get_blas_funcs

        H = np.diag(matrices.diagonal).astype(complex if matrices.is_complex else float)
        for rows in matrices.rows:
            H += np.max(rows.weights) * _for_unit_weights(_gram, rows)
        for form in matrices.forms:
            H += dense(form.matrix)
        scale = inverse_roots(H.diagonal().real)
        H = scaled(H, scale, scale)
        np.fill_diagonal(H, 1 + ridge)
        R = _safe_cholesky(H, tol)
        if R is None:
            stack = [
                np.max(B.weights) ** 0.5 * _for_unit_weights(_gram_root, B) for B in matrices.rows
            ]
            for Q, _, shelf in matrices.forms:
                stack.append(shelf.get(_form_root, functools.partial(_form_root, Q), Q))
            own = np.where(scale > 0, matrices.diagonal * scale**2, 1.0)
            ridge_on_null = null_ridge(ridge, self._template)
            R = _stable_triangle([B * scale for B in stack], own, ridge, ridge_on_null)
        # The scales go into the factor, as scaling its columns costs a solve no accuracy.
        R = np.asfortranarray(R / np.where(scale > 0, scale, 1.0), H.dtype)
        trsv, mask = get_blas_funcs("trsv", (R,)), None if scale.all() else np.sign(scale)

        def solve(r: Array) -> Array:
            # The arguments are: incx, offx, lower, trans, diag, overwrite_x.
            x = trsv(R, trsv(R, r if mask is None else r * mask, 1, 0, 0, 2), 1, 0, 0, 0, 0, 1)
            return x if mask is None else x * mask

        return solve


class WideMethod(MatrixMethod):
    """Woodbury's identity for H = D + B*B, where B has far fewer rows than columns."""

    name = "dense"

    def __init__(self, assembly: Assembly, matrices: Matrices) -> None:
        super().__init__(assembly)
        m, n = _height(matrices), matrices.diagonal.size
        self.setup_cost = 100 * PER_CALL + 10 * PER_ENTRY * m * n + 4 * PER_DENSE_FLOP * m**2 * n
        self.solve_cost = 3 * PER_CALL + 2 * PER_DENSE_ENTRY * m * n + 3 * PER_ENTRY * n

    @staticmethod
    def fits(matrices: Matrices) -> bool:
        m, n = _height(matrices), matrices.diagonal.size
        held = sum(A.size for A in matrices.all if not is_sparse(A))
        # Without a positive diagonal the square factor is the more accurate.
        least = _WIDE_ABOVE_COLUMNS * (1 if matrices.diagonal.all() else 10)
        is_wide = 0 < 2 * m < n and n > least
        return is_wide and not matrices.forms and m * n <= max(_MOST_FACTOR_ENTRIES, 2 * held)

    def _factorise(self, matrices: Matrices, ridge: float, tol: float) -> Map:
        from scipy.linalg import get_blas_funcs, qr

        own = matrices.diagonal
        stack = [scaled(dense(A), w**0.5) for A, w, _ in matrices.rows]
        B = np.vstack(stack or [np.zeros((1, own.size))])
        diagonal = own + column_squares(B, 1.0)
        # Columns with no diagonal term of their own are dependent if they outnumber the rows.
        lacks_diagonal = own < _EPSILON**1.5 * diagonal
        are_dependent = lacks_diagonal.sum() > len(B)
        floor = null_ridge(ridge, self._template) if are_dependent else _EPSILON**1.25
        scale = inverse_roots(own + np.where(lacks_diagonal, max(ridge, floor), ridge) * diagonal)
        C = B * scale  # H is now I + C*C
        S = np.eye(len(C)) + C @ C.conj().T
        if abs(S).sum(0).max() <= _safe_condition(tol):
            L, T = np.asfortranarray(np.linalg.cholesky(S)), C * scale
            squares, back, trsv = scale**2, T.conj().T, get_blas_funcs("trsv", (L,))

            def solve(r: Array) -> Array:
                # The arguments are: incx, offx, lower, trans.
                return squares * r - back @ trsv(L, trsv(L, T @ r, 1, 0, 1), 1, 0, 1, 2)

        else:
            order = np.argsort(-abs(C).max(0))
            Q, R, _ = qr(C.conj().T[order], mode="economic", pivoting=True, check_finite=False)
            Q = Q[np.argsort(order)]
            root = np.linalg.qr(np.vstack([R.conj().T, np.eye(len(R))]), mode="r")
            W, onto = np.linalg.inv(root), Q.conj().T

            def solve(r: Array) -> Array:
                # The result is tiny in the range of Q, so a second projection clears that.
                v = scale * r
                c = onto @ v
                rest = v - Q @ c
                return scale * (rest + Q @ (W @ (W.conj().T @ c) - onto @ rest))

        return solve


def _for_unit_weights(derive: Callable[[Any], Array], rows: TermMatrix) -> Array:
    """derive(√w·A) with the greatest weight taken as 1, so that it serves every multiple of w."""
    A, w, shelf = rows
    w = w / np.max(w) if np.any(w) else 1.0
    return shelf.get((derive, np.ndim(w)), lambda: derive(scaled(A, w**0.5)), A, w)


def _gram(B: Any) -> Array:
    return dense(B.conj().T @ B)


def _gram_root(B: Any) -> Array:
    """A matrix with the same Gram matrix, and no more rows than columns."""
    m, n = B.shape
    if is_sparse(B) and m > n and m * n**2 > _MOST_QR_FLOPS:
        return _form_root(_gram(B))
    chunk, root = max(2 * n, _CHUNK_ENTRIES // n), np.zeros((0, n))
    for start in range(0, m, chunk):
        root = np.vstack([root, dense(B[start : start + chunk])])
        root = _qr_triangle(root) if len(root) > n else root
    return root


def _height(matrices: Matrices) -> int:
    return sum(rows.matrix.shape[0] for rows in matrices.rows)


def _gram_cost(A: Any) -> float:
    if is_sparse(A):
        return 4 * PER_SPARSE_ENTRY * float(np.sum(np.diff(A.indptr).astype(float) ** 2))
    return float(A.size * (2 * PER_ENTRY + 2 * PER_DENSE_FLOP * A.shape[1]))


def _safe_condition(tol: float) -> float:
    """The condition number of a Gram matrix up to which its Cholesky factor is right to tol."""
    return 2 * tol / _EPSILON


def _safe_cholesky(H: Array, tol: float) -> Array | None:
    from scipy.linalg import get_lapack_funcs

    try:
        R = np.linalg.cholesky(H).conj().T
    except np.linalg.LinAlgError:
        return None
    pocon = get_lapack_funcs("pocon", (H,))
    return R if pocon(R, abs(H).sum(0).max())[0] * _safe_condition(tol) > 1 else None


def _qr_triangle(B: Array) -> Array:
    """The R of B = QR. The rows are sorted by size, so that small ones keep their accuracy."""
    return np.linalg.qr(B[np.argsort(-abs(B).max(1), kind="stable")], mode="r")


def _stable_triangle(
    stack: list[Array], diagonal: Array, ridge: float, ridge_on_null: float
) -> Array:
    """R*R = Σ B*B + diag(diagonal) + ridge·I, with `ridge_on_null` for dependent columns."""
    from scipy.linalg import get_lapack_funcs, qr

    n = diagonal.size
    R = _qr_triangle(np.vstack([*stack, np.diag(np.sqrt(diagonal))]))
    noise = 16 * _EPSILON * n**0.5
    ridges = np.full(n, ridge)
    # On a triangular matrix, gecon estimates the reciprocal of the norm of its inverse.
    if ridge_on_null > ridge and not get_lapack_funcs("gecon", (R,))(R, 1.0)[0] > n * noise:
        pivoted, order = qr(R, mode="r", pivoting=True, check_finite=False)
        ridges[order[abs(pivoted.diagonal()) <= noise]] = ridge_on_null
    return _qr_triangle(np.vstack([R, np.diag(np.sqrt(ridges))[ridges > 0]])) if ridges.any() else R


def _form_root(Q: Any) -> Array:
    """B with B*B = Q, except that eigenvalues at the level of rounding are raised above it."""
    roots = np.sqrt(np.maximum(Q.diagonal().real, 0))
    scale = inverse_roots(roots**2)
    values, vectors = np.linalg.eigh(scaled(dense(Q), scale, scale))
    return scaled(vectors.conj().T, np.sqrt(values.clip(16 * _EPSILON * values[-1])), roots)
