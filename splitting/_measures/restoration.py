"""A true dual point from an approximate one, where G is flat in some directions."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from splitting._core.arrays import epsilon, zeros_like
from splitting._core.blocks import Array, Vector, blockwise, is_product
from splitting._linalg import System
from splitting._measures.entries import largest, moduli, quotient
from splitting._measures.guard import ACCURACY, Pricing
from splitting._measures.solver import Solver
from splitting.engine._reductions import value
from splitting.operators import LinearOperator, Matrix, Sampling
from splitting.operators._matrices import matrix_of

_REFINEMENTS = 5
_SPARSE_BELOW = 0.5  # the share of loose entries up to which a copy of their columns pays


def restored_gap(pricing: Pricing, solver: Solver, *, may_iterate: bool) -> float:
    """The gap at dual variables that are moved until Σ A*y = 0, then shrunk into their domains."""
    terms, r, (system, is_loose) = pricing.terms, pricing.residual, pricing.with_free_kinks()
    own, others = terms.own, terms.others
    forms = [t.function.quadratic_form() if t.is_smooth else None for t in others]
    forms = [None, *(Q if isinstance(Q, LinearOperator) else None for Q in forms)]
    if sum(Q is not None for Q in forms) < len(system.forms):
        return math.inf  # a Hessian that is only local proves nothing
    inverse = pricing.inverse(system, solver) or _by_the_loose_columns(system, is_loose, r, solver)
    if inverse is None and not may_iterate:
        return math.inf
    duals = [pricing.subgradient, *(term.dual for term in others)]
    sizes = pricing.column_terms + moduli(pricing.subgradient)
    if inverse is None:
        inverse = solver(system, r)  # which resolves a small entry only beside the others
        sizes = sizes + 1e-4 * largest(sizes if isinstance(sizes, tuple) else own.typical(sizes))
    shift = zeros_like(r)
    for _ in range(_REFINEMENTS):
        z = inverse(r)
        shift = shift + z
        for k, (term, (_, w), Q) in enumerate(zip(terms.all, system.grams, forms, strict=True)):
            image = term.apply(z)
            duals[k] = duals[k] + (image * w if Q is None else Q.apply(image))
        r = -sum((t.adjoint(y) for t, y in zip(others, duals[1:], strict=True)), duals[0])
        if largest(blockwise(quotient, moduli(r), sizes)) <= 1e3 * epsilon(r):
            break
    else:
        return math.inf
    rows = list(zip(terms.all, duals, forms, strict=True))
    scale = min(t.function.conjugate_scale(y) for t, y, Q in rows if Q is None)
    gap = own.dot(moduli(r), moduli(own.argument))
    for term, y, Q in rows:
        if Q is None:
            y = y * scale
            product = term.dot(term.argument, y)  # these cancel, unlike those of a moved point
            gap += abs(term.value + value(term.function.conjugate, y) - product)
        else:
            image = term.apply(shift)
            gap += term.dot(image, Q.apply(image)) / 2
            if scale < 1:  # by convexity, h*(sy) ≤ s·h*(y) + (1 − s)·h*(0), and h*(0) = −inf h
                gap += (1 - scale) * (term.value - term.function.infimum(term.argument))
    return gap if gap < math.inf else math.inf


def _by_the_loose_columns(
    system: System, is_loose: Vector, r: Vector, solver: Solver
) -> Callable[[Vector], Vector] | None:
    """Nearly H⁻¹, cheaply for a sparse x: only the entries that are off the kinks need factors."""
    is_sparse = isinstance(is_loose, np.ndarray) and 0 < is_loose.mean() < _SPARSE_BELOW
    if system.forms or not is_sparse:
        return None
    pick, ((_, own), *others) = Sampling(is_loose), system.grams
    grams: list[tuple[LinearOperator | None, Vector]] = [(None, pick.apply(own))]
    for A, w in others:
        matrix = None if A is None or is_product(A.out_shape) else matrix_of(A, cast=False)
        if A is None or matrix is None:
            return None
        grams.append((Matrix(matrix[:, is_loose.ravel()], out_shape=A.out_shape), w))
    small = System(pick.out_shape, grams)
    method = Solver({}, solver.products).direct(small, pick.apply(r))
    if method is None:
        return None
    solve = method.solver(small, tol=ACCURACY)

    def inverse(r: Array) -> Array:
        z = pick.adjoint(solve(pick.apply(r)))
        return np.where(is_loose, z, quotient(r - system.apply(z), own))

    return inverse
