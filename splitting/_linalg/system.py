"""A positive semidefinite system, and its terms block by block."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import (
    as_float,
    from_numpy,
    is_complex,
    like,
    namespace,
    number,
    random_like,
    to_numpy,
    zeros_like,
)
from splitting._core.blocks import (
    Array,
    Shape,
    Vector,
    assemble,
    blockwise,
    is_product,
    leaf_shapes,
    leaves,
)
from splitting._core.flat import flatten, unflatten
from splitting._linalg.bases import diagonal_entries
from splitting._linalg.matrices import explicit_matrix, in_double, wide_zeros
from splitting.operators import Identity, LinearOperator
from splitting.operators._casts import table_like
from splitting.operators._gram import Gram
from splitting.operators._matrices import is_sparse
from splitting.operators._shelf import kept_with_matrix

_DIAGONAL_PROBES = 8


class System(NamedTuple):
    """H = Σ Aᵢ* diag(wᵢ) Aᵢ + Σ Qⱼ on vectors of `shape` (an array shape or a product space).

    Attributes:
        shape: The shape of x.
        grams: Pairs (A, w), with None for A = I. The weight w ≥ 0 is a float, an array of A's
            output shape, or `Blocks` of those.
        forms: Symmetric positive semidefinite operators.

    >>> System((2,), [(None, np.array([1.0, 3.0]))]).apply(np.ones(2))
    array([1., 3.])
    """

    shape: Shape
    grams: Sequence[tuple[LinearOperator | None, Any]]
    forms: Sequence[LinearOperator] = ()

    def apply(self, v: Vector) -> Vector:
        """Hv."""
        parts = [Q.apply(v) for Q in self.forms]
        for A, w in self.grams:
            parts.append(weighted(v, w) if A is None else A.adjoint(weighted(A.apply(v), w)))
        return sum(parts[1:], parts[0]) if parts else zeros_like(v)

    def diagonal(self, template: Vector) -> Vector:
        """The diagonal of H, in the template's library and precision.

        It is exact where a matrix or a Gram is known, and otherwise estimated from a few probes.
        """
        first = leaves(template)[0]
        return blockwise(lambda d: from_numpy(d, first), host_diagonal(self, template))


class Addend(NamedTuple):
    """One A* diag(w) A of a system or, with no weights, one form A.

    Attributes:
        operators: A's blocks by the leaf of x that they read. The key None is for all of x.
        weights: A float, or a flat NumPy array in double precision.
    """

    operators: dict[int | None, LinearOperator]
    weights: Any = None

    @property
    def is_form(self) -> bool:
        return self.weights is None

    def gram(self, template: Vector) -> tuple[int, Gram] | None:
        """The one leaf that the term acts on and its structure there, in NumPy, if it has such."""
        (leaf, A), *others = self.operators.items()
        if others or leaf is None:
            return None
        if self.is_form or isinstance(self.weights, float):
            gram = A.gram_structure()
        elif is_product(A.out_shape):
            return None
        else:
            weights = from_numpy(self.weights.reshape(A.out_shape), wide_zeros((), template))
            gram = A.weighted_gram_structure(weights)
        if gram is None:
            return None
        d = gram.eigenvalues if gram.is_scalar else in_numpy_double(gram.eigenvalues)
        if self.is_form:
            d = d**0.5
        elif isinstance(self.weights, float):
            d = d * self.weights
        return leaf, gram._replace(eigenvalues=d)


def terms_of(system: System) -> list[Addend]:
    """The system's terms, split into rows of blocks. Their order does not depend on the weights."""
    whole = None if is_product(system.shape) else 0
    terms = []
    for operator, w in system.grams:
        A = operator or Identity(system.shape)
        weights, entries = _leaf_weights(w, A.out_shape), A.block_entries()
        if entries is None:
            flat = [np.broadcast_to(v, math.prod(s)) for v, s in weights]
            terms.append(Addend({whole: A}, _number_if_constant(np.concatenate(flat))))
            continue
        rows: dict[int, dict[int | None, LinearOperator]] = {}
        for (i, j), block in entries.items():
            rows.setdefault(i, {})[j] = block
        terms += [Addend(row, weights[i][0]) for i, row in rows.items()]
    for Q in system.forms:
        entries = Q.block_entries()
        if entries is not None and all(i == j for i, j in entries):
            terms += [Addend({j: block}) for (_, j), block in entries.items()]
        else:
            terms.append(Addend({whole: Q}))
    return terms


def in_numpy_double(x: Array) -> Array:
    """x as a NumPy array in double precision."""
    return to_numpy(as_float(x)).astype(complex if is_complex(x) else float, copy=False)


def host_diagonal(system: System, template: Vector) -> Vector:
    """The diagonal of H, in NumPy and in double precision."""
    shapes = leaf_shapes(system.shape)
    parts = [np.zeros(shape) for shape in shapes]
    for term in terms_of(system):
        for leaf, A in term.operators.items():
            flat = _diagonal(Addend({leaf: A}, term.weights), A, template)
            if leaf is not None:
                parts[leaf] += flat.reshape(shapes[leaf])
                continue
            for part, addend in zip(parts, leaves(unflatten(flat, system.shape)), strict=True):
                part += addend
    return assemble(system.shape, parts)


def column_squares(A: Any, weights: Any) -> Array:
    """The diagonal of A* diag(weights) A, for a NumPy or SciPy matrix in double precision."""
    weights = np.broadcast_to(weights, A.shape[0])
    if is_sparse(A):
        return abs(A).power(2).T @ weights
    A = abs(A) if A.dtype.kind == "c" else A
    return np.einsum("i,ij,ij->j", weights, A, A)


def _diagonal(term: Addend, A: LinearOperator, template: Vector) -> Array:
    if found := term.gram(template):
        return diagonal_entries(found[1], A.in_shape).ravel()
    matrix = explicit_matrix(A, template)
    if matrix is not None:
        matrix = in_double(matrix) if is_sparse(matrix) else in_numpy_double(matrix)
        if term.is_form:
            return np.maximum(matrix.diagonal().real, 0)
        if np.ndim(term.weights):
            return column_squares(matrix, term.weights)
        make = functools.partial(column_squares, matrix, 1.0)
        return term.weights * kept_with_matrix(A, "column squares", make, None)
    # The probes are Gaussian, since entries of ±1 would often cancel exactly in a difference.
    generator, x = np.random.default_rng(0), wide_zeros(A.in_shape, template)
    probes = range(_DIAGONAL_PROBES)
    if term.is_form:
        points = [random_like(x, generator) for _ in probes]
        v, images = (np.array([_flat(p) for p in ps]) for ps in (points, map(A.apply, points)))
        estimate = (v.conj() * images).real.sum(0) / (abs(v) ** 2).sum(0)
        return np.maximum(estimate, np.sqrt(np.mean(abs(images) ** 2, axis=0)) / 4)
    y, roots = A.apply(x), term.weights**0.5
    roots = roots if isinstance(roots, float) else unflatten(roots, A.out_shape)
    total = 0.0
    for _ in probes:
        image = _flat(A.adjoint(weighted(random_like(y, generator), roots)))
        total = total + abs(image) ** 2 / (2 if is_complex(image) and is_complex(y) else 1)
    return total / _DIAGONAL_PROBES


def _flat(x: Vector) -> Array:
    return flatten(blockwise(in_numpy_double, x))


def weighted(y: Vector, w: Any) -> Vector:
    if isinstance(w, tuple):
        return type(y)(weighted(block, part) for block, part in zip(y, w, strict=True))
    if getattr(w, "ndim", 0):
        return y * (like(w, y) if namespace(y) is np else table_like(w, y))
    return y * number(w)


def _leaf_weights(w: Any, shape: Shape) -> list[tuple[Any, Shape]]:
    """The weights of each leaf of the output, with its shape."""
    if is_product(shape):
        parts = w if isinstance(w, tuple) else [w] * len(shape)
        return [leaf for v, s in zip(parts, shape, strict=True) for leaf in _leaf_weights(v, s)]
    if not getattr(w, "ndim", 0):
        return [(number(w), shape)]
    return [(_number_if_constant(np.broadcast_to(in_numpy_double(w), shape).ravel()), shape)]


def _number_if_constant(weights: Array) -> Any:
    return float(weights[0]) if weights.min() == weights.max() else weights
