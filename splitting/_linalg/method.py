"""What every way of solving a system offers, and the model of what it costs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from splitting._core.arrays import epsilon
from splitting._core.blocks import Vector, size
from splitting._core.pieces import Piece, pieces_in
from splitting._linalg.matrices import parts_of
from splitting._linalg.system import System
from splitting.operators import LinearOperator
from splitting.operators._matrices import is_sparse, matrix_of

Map: TypeAlias = Callable[[Vector], Vector]

# Nominal seconds on one core. They are fixed, so that a choice never depends on the machine's load.
PER_CALL = 2e-6
PER_ENTRY = 1e-9  # of a pass over an array
PER_DENSE_ENTRY = 3e-10  # of a product with a vector
PER_SPARSE_ENTRY = 1.5e-9
PER_DENSE_FLOP = 4e-11  # of a product of matrices or a factorisation
PER_SPARSE_FLOP = 6e-10


class Method(ABC):
    """A way to solve systems with given operators. Making one factorises nothing.

    Attributes:
        name: "diagonal", "transform", "spectrum", "dense", "sparse" or "iterative".
        is_direct: Whether a solve is one fixed linear map, rather than an iteration.
        setup_cost: The estimated seconds of one call of `solver`.
        solve_cost: The estimated seconds of one solve.
    """

    name: str
    is_direct: bool = True
    setup_cost: float
    solve_cost: float

    def __init__(self, template: Vector) -> None:
        self._template = template

    def solver(
        self, system: System, *, ridge: float = 0.0, tol: float = 1e-10, max_iter: int = 1000
    ) -> Map:
        """r ↦ (H + ridge·diag(H))⁻¹r, in r's library and precision, and 0 where diag(H) is.

        Where the method would be unstable, H is replaced by a slightly larger matrix.

        Args:
            system: One with the method's operators. If its weights take away the structure that
                the method was chosen for, conjugate gradients are used.
            ridge: The share of the diagonal to add.
            tol: The relative residual at which an iteration stops.
            max_iter: After this many iterations, the iterate is returned as it is.
        """
        from splitting._linalg.iterative import IterativeMethod  # which imports this module

        try:
            return self._inverse(system, ridge, tol, max_iter)
        except StructureLost:
            return IterativeMethod(system, self._template)._inverse(system, ridge, tol, max_iter)

    @abstractmethod
    def _inverse(self, system: System, ridge: float, tol: float, max_iter: int) -> Map:
        """What `solver` returns. It may raise `StructureLost` instead."""


class StructureLost(Exception):
    """New weights have taken away the structure that a method was chosen for."""


def null_ridge(ridge: float, template: Vector) -> float:
    """The ridge for directions in which H vanishes.

    A right-hand side in the range of H has only rounding error there, which must not be blown up.
    """
    return ridge if ridge >= 1e3 * epsilon(template) else max(ridge, math.sqrt(epsilon(template)))


def fft_cost(entries: int) -> float:
    """The estimated seconds of one FFT or DCT."""
    return 5 * PER_CALL + 0.5 * PER_ENTRY * entries * math.log2(entries + 1)


def product_cost(K: LinearOperator, template: Vector) -> float:
    """The estimated seconds of one `K.apply`. An opaque operator counts as two transforms."""
    if (entries := parts_of(K)) is not None:
        return PER_CALL + sum(product_cost(part, template) for part in entries.values())
    m, n = size(K.out_shape), size(K.in_shape)
    if stencil := K.stencil():
        return PER_CALL + len(stencil.taps) * (PER_CALL + PER_ENTRY * math.prod(stencil.grid))
    if (A := matrix_of(K, cast=False)) is not None:
        if is_sparse(A):
            return 3 * PER_CALL + PER_SPARSE_ENTRY * float(A.nnz) + PER_ENTRY * m
        return PER_CALL + PER_DENSE_ENTRY * m * n
    if factors := _factors(K):
        # If K's output is k times the size of its factors', they are applied k times, as for coils.
        repeats = max(m // max(size(part.out_shape) for part in factors), 1)
        return PER_CALL + repeats * sum(product_cost(part, template) for part in factors)
    gram = K.gram_structure()
    if gram and not (gram.axes or gram.is_scalar):  # it selects or scales entries
        return 2 * (PER_CALL + PER_ENTRY * max(m, n))
    return (1 if gram and gram.is_scalar else 2) * fft_cost(max(m, n))


def system_cost(system: System, template: Vector) -> float:
    """The estimated seconds of one `system.apply`."""
    grams = sum(2 * product_cost(A, template) for A, _ in system.grams if A is not None)
    passes = len(system.grams) * (PER_CALL + PER_ENTRY * size(system.shape))
    return grams + passes + sum(product_cost(Q, template) for Q in system.forms)


def _factors(K: Piece) -> list[LinearOperator]:
    """The operators that K holds itself, as a sum or a product does."""
    held = [part for part in pieces_in(K)[1:] if isinstance(part, LinearOperator)]
    nested = {id(inner) for part in held for inner in pieces_in(part)[1:]}
    return [part for part in held if id(part) not in nested]
