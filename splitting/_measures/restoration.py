"""A true dual point from an approximate one, where G is flat in some directions."""

from __future__ import annotations

import math

from splitting._core.arrays import epsilon, zeros_like
from splitting._core.blocks import blockwise
from splitting._measures.entries import largest, moduli, quotient
from splitting._measures.guard import Pricing
from splitting._measures.solver import Solver
from splitting.engine._reductions import value
from splitting.operators import LinearOperator

_REFINEMENTS = 3


def restored_gap(pricing: Pricing, solver: Solver, *, may_iterate: bool) -> float:
    """The gap at dual variables that are moved until Σ A*y = 0, then shrunk into their domains."""
    terms, system, r = pricing.terms, pricing.system, pricing.residual
    own, others = terms.own, terms.others
    forms = [t.function.quadratic_form() if t.is_smooth else None for t in others]
    forms = [None, *(Q if isinstance(Q, LinearOperator) else None for Q in forms)]
    if sum(Q is not None for Q in forms) < len(system.forms):
        return math.inf  # a Hessian that is only local proves nothing
    if (inverse := pricing.inverse(solver)) is None and not may_iterate:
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
