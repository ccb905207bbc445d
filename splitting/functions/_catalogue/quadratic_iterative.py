"""Positive definite systems without a known eigenbasis: conjugate gradients and sparse factors."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon, inner, like, namespace, norm, widen, zeros_like
from splitting._core.blocks import Array, Vector, leaves
from splitting._core.caching import is_traced
from splitting.operators._catalogue.matrix import multiply, multiply_conjugate

Map = Callable[[Vector], Vector]

_MOST_PRODUCTS = 5e7  # multiplications spent on forming a sparse Gram matrix
_DENSE_UP_TO = 2000  # the order up to which a dense eigendecomposition takes about a second


class History(threading.local):
    """What one thread remembers from its earlier calls. A copy of it starts blank."""

    start: Vector | None = None
    anchor: float | None = None
    factor: tuple[float, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return History, ()


class Outcome(NamedTuple):
    """The last iterate of conjugate gradients, and why it is the last."""

    x: Vector
    residual: float
    is_indefinite: bool = False


def conjugate_gradients(
    M: Map,
    rhs: Vector,
    target: float,
    max_iter: int,
    start: Vector | None = None,
    precondition: Map = lambda r: r,
) -> Outcome:
    """Solve Mx = rhs, for a positive definite M, until ‖Mx − rhs‖ ≤ target."""
    x, r = zeros_like(rhs), rhs
    if start is not None and norm(defect := rhs - M(start)) < norm(rhs):
        x, r = start, defect
    direction, previous = zeros_like(r), math.inf
    for _ in range(max_iter):
        residual = norm(r)
        if not math.isfinite(residual):
            return Outcome(x + r, residual)  # pass the NaN on
        if residual <= target:
            return Outcome(x, residual)
        z = precondition(r)
        current = residual**2 if z is r and not is_traced(r) else _dot(r, z)
        direction = z + direction * (current / previous)
        image = M(direction)
        curvature = _dot(direction, image)
        if curvature <= 0:
            return Outcome(x, residual, is_indefinite=True)
        length, previous = current / curvature, current
        x, r = x + direction * length, r - image * length
    return Outcome(x, norm(r))


def _dot(x: Vector, y: Vector) -> Any:
    """Re⟨x, y⟩. It stays in an autograd graph, or the derivative of a solution would be wrong."""
    if not is_traced((x, y)):
        return inner(x, y)
    xp = namespace(x)
    return sum(xp.sum(xp.real(xp.conj(a) * b)) for a, b in zip(leaves(x), leaves(y), strict=True))


class WarmSolver:
    """Conjugate gradients that start from the same thread's previous solution."""

    def __init__(self, tol: float, max_iter: int, history: History) -> None:
        self.tol, self.max_iter, self._history = tol, max_iter, history

    def solve(self, M: Map, rhs: Vector, scale: float, owner: object) -> Vector:
        """M⁻¹rhs, with a residual of at most `tol`·scale, or else with a warning."""
        target, start = max(self.tol, 2 * epsilon(rhs)) * scale, self._history.start
        # A start that is already good enough would cut the result off from an autograd graph.
        traced = is_traced(rhs)
        if start is not None and (traced or _kind(start) != _kind(rhs)):
            start = None
        x, residual, _ = conjugate_gradients(M, rhs, target, self.max_iter, start)
        if target < residual < math.inf:
            warnings.warn(
                f"{owner!r}: conjugate gradients stopped at a relative residual of "
                f"{residual / scale:.1e}, above tol={self.tol:g}. Raise max_iter={self.max_iter} "
                "or tol, and check the operator's adjoint",
                RuntimeWarning,
                stacklevel=4,
            )
        usable = math.isfinite(residual) and not is_traced(x)
        self._history.start = x * 1.0 if usable else None  # the caller may write into x
        return x


def _kind(x: Vector) -> list[Any]:
    return [(type(leaf), str(leaf.dtype), str(leaf.device)) for leaf in leaves(x)]


class SparseSolver:
    """Solves (I + step·S)u = v to rounding error, for a sparse positive semidefinite S.

    A sparse factorisation at one step, the anchor, solves that step directly. Within a factor of
    two of the anchor it is a preconditioner that leaves a condition number of at most 2, so a
    changing step seldom needs a new one. If the factors would be full, S is diagonalised instead.
    """

    def __init__(self, S: Any, history: History, *, diagonalise: bool) -> None:
        self.S, self._history, self.diagonalise = S, history, diagonalise
        self._eigenpairs: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, S: Any, history: History) -> SparseSolver | None:
        """A solver, unless S is both too large and too widely connected for one."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        S, n = S.astype(np.result_type(S.dtype, float)).tocsr(), S.shape[0]
        position = np.argsort(reverse_cuthill_mckee(S, symmetric_mode=True))
        rows, columns = (position[index] for index in S.nonzero())
        widths = np.zeros(n, int)
        np.maximum.at(widths, rows, rows - columns)
        # The factors fit in this envelope. It is about √n wide for a grid in the plane.
        if widths.mean() <= 4 * math.sqrt(n):
            return cls(S, history, diagonalise=False)
        return cls(S, history, diagonalise=True) if n <= _DENSE_UP_TO else None

    @classmethod
    def of_gram(cls, A: Any, history: History) -> SparseSolver | None:
        """A solver for S = A*A, or for AA* if that is smaller."""
        A = (A if A.shape[0] >= A.shape[1] else A.T.conj()).tocsr()
        if np.sum(np.diff(A.indptr).astype(float) ** 2) > _MOST_PRODUCTS:
            return None
        A = A.astype(np.result_type(A.dtype, float))
        return cls.of(A.T.conj() @ A, history)

    def solve(self, v: Array, step: float) -> Array:
        flat = widen(v).ravel()
        u = self._by_modes(flat, step) if self.diagonalise else self._by_factors(flat, step)
        return like(u.reshape(v.shape), v)

    def _by_modes(self, v: Array, step: float) -> Array:
        if self._eigenpairs is None:
            self._eigenpairs = np.linalg.eigh(self.S.toarray())
        values, vectors = self._eigenpairs
        return multiply(vectors, multiply_conjugate(vectors.T, v) / (1 + step * values.clip(0)))

    def _by_factors(self, v: Array, step: float) -> Array:
        anchor = self._history.anchor
        if anchor is None or not anchor / 2 <= step <= 2 * anchor:
            anchor = self._history.anchor = step
        inverse = self._inverse(anchor)
        if step == anchor:
            return inverse(v)

        def M(u: Array) -> Array:
            return u + step * multiply(self.S, u)

        # Each iteration gains a factor of 5.8 or more, so the limit is never reached.
        return conjugate_gradients(M, v, 4 * epsilon(v) * norm(v), 100, precondition=inverse).x

    def _inverse(self, step: float) -> Map:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        if self._history.factor is None or self._history.factor[0] != step:
            system = (step * self.S + eye_array(self.S.shape[0])).tocsc()
            symmetric = {"SymmetricMode": True}
            lu = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=symmetric)
            self._history.factor = step, lu
        solve = self._history.factor[1].solve

        def inverse(v: Array) -> Array:
            if v.dtype.kind == "c" and self.S.dtype.kind != "c":
                return solve(v.real) + 1j * solve(v.imag)
            return solve(v)

        return inverse
