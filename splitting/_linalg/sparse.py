"""Sparse LDL factors, of the normal equations or of the quasi-definite KKT matrix.

With H = S + B*B for the long rows B, the KKT matrix is [[S, B*], [B, −I]]. It can be factorised
in any order, and the normal equations are the case with no long rows.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon
from splitting._core.blocks import Array
from splitting._linalg.assembly import Assembly, Matrices, MatrixMethod, inverse_roots, scaled
from splitting._linalg.fill import Fill, dense_degree, estimate_fill
from splitting._linalg.method import (
    PER_CALL,
    PER_ENTRY,
    PER_SPARSE_ENTRY,
    PER_SPARSE_FLOP,
    Map,
    StructureLost,
)
from splitting._linalg.system import column_squares

_MOST_FACTOR_ENTRIES = 100_000_000
_SHORT_ROW_ENTRIES = 3  # such a row adds no more entries above the diagonal of B*B than it has
_RIDGES = (1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3, 1e-1)  # tried in turn until one is stable
_STABLE_ERROR = 1e-3  # the relative error that a solve may have before refinement
_REFINED_ERROR = 1e-6  # and after it
_MOST_REFINEMENTS = 3


class _Layout(NamedTuple):
    """Which rows go into the normal equations, and the sizes that follow."""

    longest_short_row: float
    fill: Fill
    order: int
    stored: int


class SparseMethod(MatrixMethod):
    """QDLDL under an approximate minimum-degree ordering, refined where it needs to be."""

    name = "sparse"

    def __init__(self, assembly: Assembly, matrices: Matrices) -> None:
        super().__init__(assembly)
        layout = matrices.kept(_Layout, lambda: _layout(matrices))
        self._longest_short_row, self.fill, order, stored = layout
        self.solve_cost = (
            3 * PER_CALL + 10 * PER_ENTRY * order + 2 * PER_SPARSE_ENTRY * self.fill.entries
        )
        self.setup_cost = 800 * PER_CALL + 100 * PER_SPARSE_ENTRY * (stored + order)
        self.setup_cost += PER_SPARSE_FLOP * self.fill.flops + 10 * self.solve_cost

    @property
    def fits(self) -> bool:
        return self.fill.entries <= _MOST_FACTOR_ENTRIES

    def _factorise(self, matrices: Matrices, ridge: float, tol: float) -> Map:
        from scipy.sparse import diags_array

        B, Q = _stacked(matrices, weighted=True)
        is_long = np.diff(B.indptr) > self._longest_short_row
        diagonal = matrices.diagonal + column_squares(B, 1.0) + np.maximum(Q.diagonal().real, 0)
        scale = inverse_roots(diagonal)
        own = np.where(scale > 0, matrices.diagonal * scale**2, 1.0)
        B, Q = scaled(B, columns=scale), scaled(Q, scale, scale) + diags_array(own)
        if matrices.is_complex:
            B, Q = _over_reals(B), _over_reals(Q)
            is_long, scale = np.repeat(is_long, 2), np.repeat(scale, 2)
        inverse = _inverse(B, Q.tocsr(), is_long, ridge, tol, epsilon(self._template))

        def solve(r: Array) -> Array:
            return scale * inverse(scale * r)

        def solve_complex(r: Array) -> Array:
            return solve(np.ascontiguousarray(r).view(float)).view(complex)

        return solve_complex if matrices.is_complex else solve


def _stacked(matrices: Matrices, *, weighted: bool) -> tuple[Any, Any]:
    """All rows in one sparse matrix, and the sum of the forms."""
    from scipy.sparse import csr_array, vstack

    n = matrices.diagonal.size
    blocks = [csr_array(scaled(A, w**0.5) if weighted else A) for A, w, _ in matrices.rows]
    B = blocks[0] if len(blocks) == 1 else vstack([csr_array((0, n)), *blocks], format="csr")
    return B, sum((csr_array(form.matrix) for form in matrices.forms), csr_array((n, n)))


def _layout(matrices: Matrices) -> _Layout:
    B, Q = _stacked(matrices, weighted=False)
    lengths, n = np.diff(B.indptr).astype(float), B.shape[1]
    short: float = _SHORT_ROW_ENTRIES
    fill, longest = _fill(B, Q, short), dense_degree(n)
    products = np.sum(lengths[lengths <= longest] ** 2)
    differs = np.any((lengths > short) & (lengths <= longest))
    is_affordable = products <= min(20 * fill.entries, 20 * B.nnz + 1e6)
    if differs and is_affordable and fill.entries <= _MOST_FACTOR_ENTRIES:
        # The normal equations are smaller and need no refinement, so they may have more fill.
        most = 1.5 * fill.entries
        if (normal := _fill(B, Q, longest, most)).entries <= most:
            short, fill = longest, normal
    return _Layout(short, fill, n + int(np.sum(lengths > short)), B.nnz + Q.nnz)


def _fill(B: Any, Q: Any, longest: float, most: float = math.inf) -> Fill:
    """The fill if rows of up to this length go into the normal equations; ∞ if beyond `most`."""
    from scipy.sparse import csr_array, hstack, vstack

    def pattern(A: Any) -> Any:
        return csr_array((np.ones(A.nnz, np.float32), A.indices, A.indptr), shape=A.shape)

    is_long, B, n = np.diff(B.indptr) > longest, pattern(B), B.shape[1]
    short, long = B[~is_long], B if is_long.all() else B[is_long]
    S = (short.T @ short + pattern(Q) + pattern(Q).T).tocsr()
    if (S.nnz - n) / 2 > most:  # a factor holds the matrix's own triangle
        return Fill(math.inf, math.inf)
    if not (m := long.shape[0]):
        return estimate_fill(S)
    top, bottom = [S, long.T.tocsr()], [long, csr_array((m, m), dtype=np.float32)]
    graph = vstack([hstack(top, format="csr"), hstack(bottom, format="csr")], format="csr")
    is_column = np.arange(n + m) < n
    is_diagonal = np.count_nonzero(S.diagonal()) == S.nnz
    return estimate_fill(graph, [is_column, ~is_column] if is_diagonal else [is_column])


def _over_reals(A: Any) -> Any:
    """A complex matrix as it acts on interleaved real and imaginary parts."""
    from scipy.sparse import csr_array, kron

    return csr_array(kron(A.real, np.eye(2)) + kron(A.imag, np.array([[0.0, -1.0], [1.0, 0.0]])))


def _inverse(B: Any, Q: Any, is_long: Array, ridge: float, tol: float, noise: float) -> Map:
    """(Q + B*B + δI)⁻¹ for the least δ ≥ ridge that is stable. The matrix has a unit diagonal."""
    import qdldl  # type: ignore[import-not-found, unused-ignore]
    from scipy.sparse import block_array, eye_array, triu

    n, short, long, transpose = B.shape[1], B[~is_long], B[is_long], B.T.tocsr()
    S, padding = triu(Q + short.T @ short), np.zeros(long.shape[0])
    generator = np.random.default_rng(0)
    probe = generator.standard_normal(n)
    in_range = transpose @ generator.standard_normal(B.shape[0]) + Q @ generator.standard_normal(n)

    def factorised(shift: float) -> Map | None:
        matrix = S + shift * eye_array(n)
        if padding.size:
            matrix = block_array([[matrix, long.T], [None, -eye_array(padding.size)]])
        try:
            factors = qdldl.Solver(matrix.tocsc(), upper=True)
        except RuntimeError:  # a pivot is zero
            return None

        def padded(r: Array) -> Array:
            return factors.solve(np.concatenate([r, padding]))[:n]

        def product(x: Array) -> Array:
            return transpose @ (B @ x) + Q @ x + shift * x

        once: Map = padded if padding.size else factors.solve
        x = once(probe)
        error = np.linalg.norm(once(probe - product(x)))
        if not (probe @ x > 0 and error <= _STABLE_ERROR * np.linalg.norm(x)):
            return None
        # So large an x shows a null space, where a small shift would amplify rounding errors.
        if shift > ridge and shift * np.linalg.norm(x) > 0.01 and shift < 1e3 * noise:
            return None
        return _refined(once, product, once(in_range) + probe, tol)

    for shift in sorted({max(ridge, floor) for floor in _RIDGES}):
        with np.errstate(all="ignore"):
            if solve := factorised(shift):
                return solve
    raise StructureLost


def _refined(once: Map, product: Map, probe: Array, tol: float) -> Map | None:
    """A solver with as many refinements as it needs to recover a probe; None if it cannot."""
    image = product(probe)

    def error_of(x: Array) -> float:
        """The relative error in H's norm, which is the one that matters to an algorithm."""
        return float(abs((x - probe) @ product(x - probe) / (probe @ image)) ** 0.5)

    x, count = once(image), 0
    error = error_of(x)
    if not error <= 10 * _STABLE_ERROR:
        return None
    while error > tol and count < _MOST_REFINEMENTS:
        x = x + once(image - product(x))
        if not (refined := error_of(x)) < error / 10:
            break
        error, count = refined, count + 1
    if error > max(tol, _REFINED_ERROR):
        return None

    def solve(r: Array) -> Array:
        x = once(r)
        for _ in range(count):
            x = x + once(r - product(x))
        return x

    return solve if count else once
