"""Dense factors: Cholesky where it is safe and QR elsewhere, of the smaller side of the system.

NumPy factorises where it can. SciPy has a BLAS of its own, whose threads would compete with those
that the steps' products keep awake.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.blocks import Array, Vector
from splitting._linalg.assembly import Assembly, Matrices, inverse_roots, on_vectors, scaled
from splitting._linalg.matrices import dense
from splitting._linalg.method import (
    CALL,
    PER_DENSE_ENTRY,
    PER_DENSE_FLOP,
    PER_ENTRY,
    PER_SPARSE_ENTRY,
    Map,
    Method,
    null_ridge,
)
from splitting._linalg.system import System, column_squares
from splitting.operators._matrices import is_sparse

_EPSILON = float(np.finfo(float).eps)
_SAFE_CONDITION = 1e6  # of a Gram matrix, whose Cholesky factor then keeps ten digits
_MOST_ENTRIES = 40_000_000
_CHUNK_ENTRIES = 4_000_000
_MOST_QR_FLOPS = 2e10  # for a sparse block, whose Gram matrix costs far less than its QR
_ALWAYS_SQUARE_UP_TO = 100


class DenseMethod(Method):
    """H = R*R for a triangular R."""

    name = "dense"

    def __init__(self, assembly: Assembly, matrices: Matrices, template: Vector) -> None:
        self._assembly, self._template, n = assembly, template, matrices.diagonal.size
        self._blocks = {key: _Rows(A, w) for key, (A, w) in matrices.rows.items()}
        self._roots: dict[int, Array] = {}
        gram = sum(_gram_cost(A) for A, _ in matrices.rows.values())
        self.setup_cost = 100 * CALL + gram + 10 * PER_ENTRY * n**2 + PER_DENSE_FLOP * n**3
        self.solve_cost = CALL + PER_DENSE_ENTRY * n**2

    @staticmethod
    def fits(matrices: Matrices) -> bool:
        return bool(matrices.diagonal.size**2 <= _MOST_ENTRIES)

    def solver(
        self, system: System, *, ridge: float = 0.0, tol: float = 1e-10, max_iter: int = 1000
    ) -> Map:
        from scipy.linalg import get_blas_funcs

        matrices = self._assembly.matrices(system)
        rows = [
            (self._blocks.get(key) or _Rows(A, w)).with_weights(w)
            for key, (A, w) in matrices.rows.items()
        ]
        H = np.diag(matrices.diagonal).astype(complex if matrices.is_complex else float)
        for block, factor in rows:
            H += factor * block.gram()
        for Q in matrices.forms.values():
            H += dense(Q)
        scale = inverse_roots(H.diagonal().real)
        H = scaled(H, scale, scale)
        np.fill_diagonal(H, 1 + ridge)
        R = _safe_cholesky(H)
        if R is None:
            stack = [factor**0.5 * block.root() for block, factor in rows]
            for key, Q in matrices.forms.items():
                if key not in self._roots:
                    self._roots[key] = _form_root(dense(Q))
                stack.append(self._roots[key])
            own = np.where(scale > 0, matrices.diagonal * scale**2, 1.0)
            lift = null_ridge(ridge, self._template)
            R = _stable_triangle([B * scale for B in stack], own, ridge, lift)
        # The scales go into the factor, as a triangular solve does not mind them.
        R = np.asfortranarray(R / np.where(scale > 0, scale, 1.0), H.dtype)
        trsv, mask = get_blas_funcs("trsv", (R,)), None if scale.all() else np.sign(scale)

        def solve(r: Array) -> Array:
            # The arguments are: incx, offx, lower, trans, diag, overwrite_x.
            x = trsv(R, trsv(R, r if mask is None else r * mask, 1, 0, 0, 2), 1, 0, 0, 0, 0, 1)
            return x if mask is None else x * mask

        return on_vectors(solve, system.shape, complex_=matrices.is_complex)


class WideMethod(Method):
    """Woodbury's identity for H = D + B*B, where B has far fewer rows than columns."""

    name = "dense"

    def __init__(self, assembly: Assembly, matrices: Matrices, template: Vector) -> None:
        self._assembly, self._template = assembly, template
        m, n = _height(matrices), matrices.diagonal.size
        self.setup_cost = 100 * CALL + 10 * PER_ENTRY * m * n + 4 * PER_DENSE_FLOP * m**2 * n
        self.solve_cost = 3 * CALL + 2 * PER_DENSE_ENTRY * m * n + 3 * PER_ENTRY * n

    @staticmethod
    def fits(matrices: Matrices) -> bool:
        m, n = _height(matrices), matrices.diagonal.size
        held = sum(A.size for A in matrices.all if not is_sparse(A))
        # Without a positive diagonal the square factor is the more accurate.
        least = _ALWAYS_SQUARE_UP_TO * (1 if matrices.diagonal.all() else 10)
        is_wide = 0 < 2 * m < n and n > least
        return is_wide and not matrices.forms and m * n <= max(_MOST_ENTRIES, 2 * held)

    def solver(
        self, system: System, *, ridge: float = 0.0, tol: float = 1e-10, max_iter: int = 1000
    ) -> Map:
        from scipy.linalg import qr

        matrices = self._assembly.matrices(system)
        own = matrices.diagonal
        stack = [scaled(dense(A), w**0.5) for A, w in matrices.rows.values()]
        B = np.vstack(stack or [np.zeros((1, own.size))])
        diagonal = own + column_squares(B, 1.0)
        # Columns with no diagonal term of their own are dependent if they outnumber the rows.
        is_bare = own < _EPSILON**1.5 * diagonal
        floor = null_ridge(ridge, self._template) if is_bare.sum() > len(B) else _EPSILON**1.25
        scale = inverse_roots(own + np.where(is_bare, max(ridge, floor), ridge) * diagonal)
        C = B * scale  # H is now I + C*C
        S = np.eye(len(C)) + C @ C.conj().T
        if abs(S).sum(0).max() <= _SAFE_CONDITION:
            T = np.linalg.solve(np.linalg.cholesky(S), C) * scale
            squares, back = scale**2, T.conj().T

            def solve(r: Array) -> Array:
                return squares * r - back @ (T @ r)

        else:
            order = np.argsort(-abs(C).max(0))
            Q, R, _ = qr(C.conj().T[order], mode="economic", pivoting=True)
            Q = Q[np.argsort(order)]
            root = np.linalg.qr(np.vstack([R.conj().T, np.eye(len(R))]), mode="r")
            W, onto = np.linalg.inv(root), Q.conj().T

            def solve(r: Array) -> Array:
                # The result is tiny in the range of Q, so a second projection clears that.
                v = scale * r
                c = onto @ v
                rest = v - Q @ c
                return scale * (rest + Q @ (W @ (W.conj().T @ c) - onto @ rest))

        return on_vectors(solve, system.shape, complex_=matrices.is_complex)


class _Rows:
    """The rows √w·A, whose Gram matrix and triangular factor also serve every multiple of w."""

    def __init__(self, A: Any, weights: Any) -> None:
        self._A, self._weights = A, weights if np.any(weights) else 1.0
        self._gram: Array | None = None
        self._root: Array | None = None

    def with_weights(self, weights: Any) -> tuple[_Rows, float]:
        """Rows, and the factor of their weights that gives these."""
        factor = float(np.max(weights) / np.max(self._weights))
        if np.allclose(weights, factor * self._weights, rtol=16 * _EPSILON, atol=0):
            return self, factor
        return _Rows(self._A, weights), 1.0

    def gram(self) -> Array:
        if self._gram is None:
            B = scaled(self._A, self._weights**0.5)
            self._gram = dense(B.conj().T @ B)
        return self._gram

    def root(self) -> Array:
        """A matrix with the same Gram matrix, and no more rows than columns."""
        m, n = self._A.shape
        if self._root is None and is_sparse(self._A) and m * n**2 > _MOST_QR_FLOPS:
            self._root = _form_root(self.gram()) if m > n else None
        if self._root is None:
            B = scaled(self._A, self._weights**0.5)
            chunk, root = max(2 * n, _CHUNK_ENTRIES // n), np.zeros((0, n))
            for start in range(0, m, chunk):
                root = np.vstack([root, dense(B[start : start + chunk])])
                root = _triangle(root) if len(root) > n else root
            self._root = root
        return self._root


def _height(matrices: Matrices) -> int:
    return sum(A.shape[0] for A, _ in matrices.rows.values())


def _gram_cost(A: Any) -> float:
    if is_sparse(A):
        return 4 * PER_SPARSE_ENTRY * float(np.sum(np.diff(A.indptr).astype(float) ** 2))
    return float(A.size * (2 * PER_ENTRY + 2 * PER_DENSE_FLOP * A.shape[1]))


def _safe_cholesky(H: Array) -> Array | None:
    from scipy.linalg import get_lapack_funcs

    try:
        R = np.linalg.cholesky(H).conj().T
    except np.linalg.LinAlgError:
        return None
    pocon = get_lapack_funcs("pocon", (H,))
    return R if pocon(R, abs(H).sum(0).max())[0] * _SAFE_CONDITION > 1 else None


def _triangle(B: Array) -> Array:
    """The R of B = QR. Light rows go last, where heavy ones do not swamp them."""
    return np.linalg.qr(B[np.argsort(-abs(B).max(1), kind="stable")], mode="r")


def _stable_triangle(stack: list[Array], diagonal: Array, ridge: float, lift: float) -> Array:
    """R*R = Σ B*B + diag(diagonal) + ridge·I, plus `lift` on columns that depend on the others."""
    from scipy.linalg import get_lapack_funcs, qr

    n = diagonal.size
    R = _triangle(np.vstack([*stack, np.diag(np.sqrt(diagonal))]))
    noise = 16 * _EPSILON * n**0.5
    ridges = np.full(n, ridge)
    # On a triangular matrix, gecon estimates the reciprocal of the norm of its inverse.
    if lift > ridge and not get_lapack_funcs("gecon", (R,))(R, 1.0)[0] > n * noise:
        pivoted, order = qr(R, mode="r", pivoting=True)
        ridges[order[abs(pivoted.diagonal()) <= noise]] = lift
    return _triangle(np.vstack([R, np.diag(np.sqrt(ridges))[ridges > 0]])) if ridges.any() else R


def _form_root(Q: Array) -> Array:
    """B with B*B = Q, but that eigenvalues at the level of rounding are raised above it."""
    roots = np.sqrt(np.maximum(Q.diagonal().real, 0))
    scale = inverse_roots(roots**2)
    values, vectors = np.linalg.eigh(scaled(Q, scale, scale))
    return scaled(vectors.conj().T, np.sqrt(values.clip(16 * _EPSILON * values[-1])), roots)
