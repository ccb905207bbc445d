"""Adjoints, multiples, sums and products of operators."""

from __future__ import annotations

import cmath
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from splitting._core.blocks import Vector, is_product, size
from splitting.operators._assembly import matrices_of, matrix_product
from splitting.operators._base import LinearOperator, norm_bound
from splitting.operators._casts import conjugated
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram, diagonal_of, on_real_arrays
from splitting.operators._matrices import is_sparse, matrix_of
from splitting.operators._norm import SMALL_MATRIX_ENTRIES, estimate_norm
from splitting.operators._stencil import Stencil, composed, scaled, stencil_sum, transposed

Entries: TypeAlias = dict[tuple[int, int], LinearOperator]
Parts: TypeAlias = Sequence[tuple[LinearOperator, Any]]


def adjoint(K: LinearOperator) -> LinearOperator:
    """K*."""
    return K.inner if isinstance(K, Adjoint) else Adjoint(K)


def scale(K: LinearOperator, factor: Any) -> LinearOperator:
    """cK, for a real or complex number c."""
    if isinstance(factor, np.ndarray) and factor.ndim == 0:
        factor = factor.item()
    if not isinstance(factor, numbers.Complex):
        raise TypeError(
            f"* scales {K!r} by a number, not by a {type(factor).__name__}: "
            "write K @ x to apply an operator, and K @ L to compose two"
        )
    c = float(factor) if isinstance(factor, numbers.Real) else complex(factor)
    if not cmath.isfinite(c):
        raise ValueError(f"the factor of {K!r} must be finite, got {c}")
    return _Scaled(K.inner, c * K.factor) if isinstance(K, _Scaled) else _Scaled(K, c)


def add(K: LinearOperator, L: LinearOperator) -> LinearOperator:
    """K + L."""
    if (K.in_shape, K.out_shape) != (L.in_shape, L.out_shape):
        raise ValueError(
            f"cannot add {K!r} and {L!r}: one maps shape {K.in_shape} to {K.out_shape}, "
            f"the other {L.in_shape} to {L.out_shape}"
        )
    return _Sum([term for M in (K, L) for term in (M.terms if isinstance(M, _Sum) else [M])])


def product(K: LinearOperator, L: LinearOperator) -> LinearOperator:
    """KL."""
    if K.in_shape != L.out_shape:
        raise ValueError(
            f"cannot compose {K!r} with {L!r}: the left takes shape {K.in_shape}, "
            f"but the right gives {L.out_shape}"
        )
    # Real factors move out and brackets move left, so that structure is found however it is typed.
    if isinstance(L, _Scaled) and isinstance(L.factor, float):
        return scale(product(K, L.inner), L.factor)
    if isinstance(L, _Product):
        return product(product(K, L.left), L.right)
    return _Product(K, L)


def summed(terms: Iterable[tuple[tuple[int, int], LinearOperator]]) -> Entries:
    """Block entries from (place, operator) pairs. Those in the same place are added."""
    entries: Entries = {}
    for place, K in terms:
        entries[place] = add(entries[place], K) if place in entries else K
    return entries


def is_scaled_isometry(K: LinearOperator) -> bool:
    """Whether K says that K*K is a multiple of I."""
    # A stencil with shifts is rarely one, and its Gram would take as much memory as an image.
    if (stencil := K.stencil()) and any(tap.shift for tap in stencil.taps):
        return False
    gram = K.gram_structure()
    return gram is not None and gram.is_scalar


class Composite(CheckedOperator):
    """An operator that is made of others."""

    def _norm_of(self, part: LinearOperator, template: Vector | None) -> float:
        bound = norm_bound(part, template)
        self._norm_is_estimate |= part._norm_is_estimate
        return bound

    def _tightened(self, bound: float, template: Vector | None) -> float:
        """The smaller of a bound from the parts' norms and an estimate for the whole operator."""
        is_small = size(self.in_shape) * size(self.out_shape) <= SMALL_MATRIX_ENTRIES
        return estimate_norm(self, template, ceiling=bound, use_matrix=is_small)

    def block_entries(self) -> Entries | None:
        if is_product(self.in_shape) or is_product(self.out_shape):
            return self._product_entries()
        return {(0, 0): self}

    def _product_entries(self) -> Entries | None:
        """`block_entries`, where one side is a product space."""
        return None


class Adjoint(Composite):
    def __init__(self, inner: LinearOperator) -> None:
        super().__init__(inner.out_shape, inner.in_shape)
        self.inner = inner

    def apply(self, x: Vector) -> Vector:
        return self.inner.adjoint(self._input(x))

    def adjoint(self, y: Vector) -> Vector:
        return self.inner.apply(self._output(y))

    def stencil(self) -> Stencil | None:
        stencil = self.inner.stencil()
        return stencil and transposed(stencil)

    def _norm(self, template: Vector | None) -> float:
        return self._norm_of(self.inner, template)

    def _product_entries(self) -> Entries | None:
        entries = self.inner.block_entries()
        return entries and {(j, i): K.H for (i, j), K in entries.items()}

    def as_matrix(self) -> Any:
        A = matrix_of(self.inner, cast=False)
        if A is None:
            return None
        return A.T.conj(copy=False) if is_sparse(A) else conjugated(A).T

    def gram_structure(self) -> Gram | None:
        return self.inner.cogram_structure()

    def cogram_structure(self) -> Gram | None:
        return self.inner.gram_structure()

    def __repr__(self) -> str:
        return f"{self.inner!r}.H"


class _Scaled(Composite):
    def __init__(self, inner: LinearOperator, factor: complex) -> None:
        super().__init__(inner.in_shape, inner.out_shape)
        self.inner, self.factor = inner, factor

    def apply(self, x: Vector) -> Vector:
        return self.inner.apply(self._input(x)) * self.factor

    def adjoint(self, y: Vector) -> Vector:
        if isinstance(self.factor, float):
            return self.inner.adjoint(self._output(y)) * self.factor
        # K* may take a real part, so a complex factor has to act first.
        return self.inner.adjoint(self._output(y) * self.factor.conjugate())

    def apply_gram(self, x: Vector) -> Vector:
        return self.inner.apply_gram(self._input(x)) * abs(self.factor) ** 2

    def subsets(self, count: int) -> Parts | None:
        parts = self.inner.subsets(count)
        return parts and [(scale(part, self.factor), place) for part, place in parts]

    def stencil(self) -> Stencil | None:
        stencil = self.inner.stencil()
        return scaled(stencil, self.factor) if stencil and isinstance(self.factor, float) else None

    def _norm(self, template: Vector | None) -> float:
        return abs(self.factor) * self._norm_of(self.inner, template)

    def _product_entries(self) -> Entries | None:
        entries = self.inner.block_entries()
        return entries and {place: scale(K, self.factor) for place, K in entries.items()}

    def as_matrix(self) -> Any:
        A = matrix_of(self.inner)
        return None if A is None else A * self.factor

    def gram_structure(self) -> Gram | None:
        gram = self.inner.gram_structure()
        return gram and gram.times(abs(self.factor) ** 2)

    def cogram_structure(self) -> Gram | None:
        gram = self.inner.cogram_structure()
        return gram and gram.times(abs(self.factor) ** 2)

    def weighted_gram_structure(self, weights: Any) -> Gram | None:
        return self.inner.weighted_gram_structure(abs(self.factor) ** 2 * weights)

    def __repr__(self) -> str:
        return f"({self.factor:g} * {self.inner!r})"


class _Sum(Composite):
    def __init__(self, terms: list[LinearOperator]) -> None:
        super().__init__(terms[0].in_shape, terms[0].out_shape)
        self.terms = tuple(terms)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return sum((K.apply(x) for K in self.terms[1:]), self.terms[0].apply(x))

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return sum((K.adjoint(y) for K in self.terms[1:]), self.terms[0].adjoint(y))

    def _summands(self) -> tuple[LinearOperator, ...]:
        return self.terms

    def stencil(self) -> Stencil | None:
        stencils = [stencil for K in self.terms if (stencil := K.stencil())]
        return stencil_sum(stencils) if len(stencils) == len(self.terms) else None

    def as_matrix(self) -> Any:
        matrices = matrices_of(self.terms)
        return matrices and sum(matrices[1:], matrices[0])

    def _norm(self, template: Vector | None) -> float:
        return self._tightened(sum(self._norm_of(K, template) for K in self.terms), template)

    def _product_entries(self) -> Entries | None:
        parts = [entries for K in self.terms if (entries := K.block_entries()) is not None]
        if len(parts) < len(self.terms):
            return None
        return summed(term for entries in parts for term in entries.items())

    def __repr__(self) -> str:
        return f"({' + '.join(map(repr, self.terms))})"


class _Product(Composite):
    def __init__(self, left: LinearOperator, right: LinearOperator) -> None:
        super().__init__(right.in_shape, left.out_shape)
        self.left, self.right = left, right

    def apply(self, x: Vector) -> Vector:
        return self.left.apply(self.right.apply(self._input(x)))

    def adjoint(self, y: Vector) -> Vector:
        return self.right.adjoint(self.left.adjoint(self._output(y)))

    def apply_gram(self, x: Vector) -> Vector:
        return self.right.adjoint(self.left.apply_gram(self.right.apply(self._input(x))))

    def subsets(self, count: int) -> Parts | None:
        from splitting.operators._subsets import product_subsets

        return product_subsets(self.left, self.right, count)

    def stencil(self) -> Stencil | None:
        outer, inner = self.left.stencil(), self.right.stencil()
        return composed(outer, inner) if outer and inner else None

    def as_matrix(self) -> Any:
        matrices = matrices_of([self.left, self.right])
        return matrices and matrix_product(*matrices)

    def _norm(self, template: Vector | None) -> float:
        is_attained = is_scaled_isometry(self.left) or is_scaled_isometry(self.right.H)
        if not is_attained and (gram := self.gram_structure() or self.cogram_structure()):
            return math.sqrt(gram.highest)
        bound = self._norm_of(self.left, template) * self._norm_of(self.right, template)
        return bound if is_attained else self._tightened(bound, template)

    def _product_entries(self) -> Entries | None:
        left, right = self.left.block_entries(), self.right.block_entries()
        if left is None or right is None:
            return None
        return summed(
            ((i, k), product(K, L))
            for (i, j), K in left.items()
            for (middle, k), L in right.items()
            if middle == j
        )

    def gram_structure(self) -> Gram | None:
        return self._after_right(self.left.gram_structure())

    def weighted_gram_structure(self, weights: Any) -> Gram | None:
        return self._after_right(self.left.weighted_gram_structure(weights))

    def _after_right(self, outer: Gram | None) -> Gram | None:
        """R*·outer·R, for the right factor R."""
        if outer is None:
            return None
        if outer.is_scalar:
            inner = self.right.gram_structure()
            return inner and inner.times(outer.eigenvalues)
        if not outer.axes:
            return self.right.weighted_gram_structure(diagonal_of(outer, self.left.in_shape))
        # Weights in a transform's basis pass only through a restriction to real arrays.
        return on_real_arrays(outer) if getattr(self.right, "_embeds_reals", False) else None

    def cogram_structure(self) -> Gram | None:
        return _Product(self.right.H, self.left.H).gram_structure()

    def __repr__(self) -> str:
        return f"({self.left!r} @ {self.right!r})"
