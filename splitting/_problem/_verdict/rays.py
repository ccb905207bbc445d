"""Proofs that a problem has no solution, from the direction in which its iterates run away.

A direction is only a candidate. What is reported is what it proves: Farkas's inequality for the
constraints, or a fall of the objective without end, with every sum zero to rounding.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from splitting._core.arrays import epsilon, namespace, zeros_like
from splitting._core.blocks import Array, Vector, assemble, blockwise, leaves
from splitting._linalg import System
from splitting._problem._domains import bounds, far_point, is_entrywise
from splitting._problem._verdict.entries import largest, moduli, quotient, size_of_terms
from splitting._problem._verdict.restoration import Solver
from splitting._problem._verdict.terms import Term
from splitting.engine._reductions import value
from splitting.functions import ProxFunction
from splitting.functions._domain import nearest
from splitting.operators import LinearOperator

_PROBES = 4
_NEARLY = 1e-2  # a direction that misses by less than this share of its terms is worth polishing


def _rounding(x: Vector) -> float:
    """The share of its terms up to which a sum counts as zero."""
    return 1e3 * epsilon(x)


def is_infeasible(own: Term, constraints: Term, direction: Vector, solver: Solver) -> bool:
    """Whether a d near the direction has sup ⟨d, dom F⟩ + sup ⟨−K*d, dom G⟩ < 0."""
    for d in _candidates(direction, constraints, own.argument, transposed=False):
        for _ in range(3):
            d, of_F, size_F = _support(constraints, d)
            push = -constraints.adjoint(d)
            e, of_G, size_G = _support(own, push)
            if not of_F + of_G < -1e3 * _rounding(d) * (size_F + size_G):
                break
            terms = size_of_terms(constraints.adjoint, moduli(d), d, _PROBES)
            miss = largest(blockwise(quotient, moduli(push - e), terms))
            if miss <= _rounding(d):
                return True
            if not miss <= 1.5 and not _is_near(own, push - e, terms):
                break
            # Move each entry, by the least share of itself, until the two sides cancel.
            squares = [moduli(v) * moduli(v) for v in (d, e)]
            grams = [(None, squares[1]), (constraints.operator, squares[0])]
            z = solver(System(tuple(e.shape), grams), e)(push - e)
            d = d + constraints.apply(z) * squares[0]
    return False


def is_unbounded(own: Term, terms: list[Term], direction: Vector, solver: Solver) -> bool:
    """Whether the objective falls without end along a d near the direction."""
    every = [own, *terms]
    for d in _candidates(direction, None, own.argument, transposed=True, terms=terms):
        for _ in range(3):
            slope, size, grams, misses = 0.0, 0.0, [], []
            for term in every:
                A = _stiff_operator(term)
                image = d if A is None else A.apply(d)
                scales = moduli(d) if A is None else size_of_terms(A.apply, moduli(d), d, _PROBES)
                is_blocked = _blocked(term, image, scales)
                miss = blockwise(lambda a, b: namespace(a).where(b, a, 0.0), image, is_blocked)
                misses.append(largest(blockwise(quotient, moduli(miss), scales)))
                weights = blockwise(_weight_of_miss, is_blocked, scales)
                grams.append((A, weights, miss))
                rate = _rate(term, d, image - miss)
                slope, size = (
                    slope + rate,
                    size + abs(rate) + term.dot(moduli(term.dual), moduli(term.apply(d))),
                )
            if not slope < -1e3 * _rounding(d) * size:
                break
            if max(misses) <= _rounding(d):
                return True
            # Move d, by the least share of itself, until no row runs into its function's wall.
            still = blockwise(lambda a: quotient(1.0, a * a), moduli(d))
            system = System(tuple(d.shape), [(None, still * 1e-12), *((A, w) for A, w, _ in grams)])
            pull = sum((m * w if A is None else A.adjoint(m * w) for A, w, m in grams), 0.0 * d)
            frozen = blockwise(lambda a: namespace(a).where(a > 0, 0.0, 1e100), still)
            system = system._replace(grams=[(None, system.grams[0][1] + frozen), *system.grams[1:]])
            d = blockwise(_where_nonzero, d, d - solver(system, d)(pull))
            d = blockwise(
                lambda a, b: namespace(a).where(b, 0.0, a), d, _blocked(own, d, moduli(d))
            )
    return False


def _candidates(
    direction: Vector,
    constraints: Term | None,
    x: Vector,
    *,
    transposed: bool,
    terms: list[Term] | None = None,
) -> Iterator[Vector]:
    """The direction, with ever more of its small entries taken for zero."""
    if not 0 < largest(moduli(direction)) < math.inf:
        return
    direction = direction / largest(moduli(direction))
    # Entries are compared by their effect on the other side, which their units do not change.
    if constraints is not None:
        effects = size_of_terms(constraints.apply, _ones(x), x, _PROBES)
    else:
        effects = sum(
            (size_of_terms(t.adjoint, _ones(t.argument), t.argument, _PROBES) for t in terms or ()),
            0.0 * _ones(x),
        )
    top = largest(effects) or 1.0
    effects = blockwise(lambda a: namespace(a).where(a > 0, a, top), effects) * moduli(direction)
    last = None
    for share in (1e-9, 1e-5, 1e-2):
        least = share * largest(effects)
        kept = blockwise(lambda a, e: namespace(a).where(e > least, a, 0.0), direction, effects)  # noqa: B023
        if last is None or largest(moduli(kept - last)) > 0:
            yield kept
        last = kept


def _ones(like: Vector) -> Vector:
    return zeros_like(moduli(like)) + 1.0


def _where_nonzero(mask: Array, a: Array) -> Array:
    return namespace(a).where(mask != 0, a, 0.0)


def _weight_of_miss(is_blocked: Array, scales: Array) -> Array:
    return namespace(scales).where(is_blocked, quotient(1.0, scales * scales), 0.0)


def _is_near(term: Term, miss: Vector, terms: Vector) -> bool:
    return term.dot(miss, miss) <= _NEARLY**2 * term.dot(terms, terms)


def _support(term: Term, d: Vector) -> tuple[Vector, float, float]:
    """The nearest e to d with sup ⟨e, domain⟩ finite, that supremum, and the size of its terms."""
    if None in term.parts:
        return _support_of_whole(term.function, d)
    found = [_support_of_leaf(h, a) for h, a in zip(term.parts, leaves(d), strict=True) if h]
    parts, suprema, sizes = zip(*found, strict=True)
    return assemble(tuple(d.shape), parts), sum(suprema), sum(sizes)


def _support_of_leaf(h: ProxFunction, d: Array) -> tuple[Array, float, float]:
    if h.is_finite:
        return zeros_like(d), 0.0, 0.0
    if not is_entrywise(h, d):
        return _support_of_whole(h, d)
    xp, (lower, upper) = namespace(d), bounds(h, d)
    corner = xp.where(d > 0, upper, lower)
    is_bounded = xp.isfinite(corner)
    e, corner = xp.where(is_bounded, d, 0.0), xp.where(is_bounded, corner, 0.0)
    return e, float(xp.sum(e * corner)), float(xp.sum(abs(e * corner)))


def _support_of_whole(h: ProxFunction, d: Vector) -> tuple[Vector, float, float]:
    """The supremum is the slope of the conjugate, far out along the direction."""
    far = far_point(leaves(d)[0])[1] ** 0.6
    e = nearest(h.conjugate, d * far) / far
    supremum = value(h.conjugate, e * far) / far
    return e, supremum if supremum < math.inf else math.inf, abs(supremum)


def _stiff_operator(term: Term) -> LinearOperator | None:
    """The operator whose rows must not run into a wall: A, or the Hessian of a quadratic."""
    Q = term.function.quadratic_form()
    if not isinstance(Q, LinearOperator):
        return term.operator
    return Q if term.operator is None else Q @ term.operator


def _blocked(term: Term, image: Vector, scales: Vector) -> Vector:
    """The entries along which the function grows faster than linearly, or ends."""
    if isinstance(term.function.quadratic_form(), LinearOperator):
        return blockwise(lambda a: a == a, image)
    masks = []
    for h, e, scale in zip(term.parts, leaves(image), leaves(scales), strict=True):
        blocked = abs(e) <= _rounding(e) * scale
        if h and h.has_prox and is_entrywise(h, e):
            # A prox brings a far point back by a good share only if the slope there is huge.
            point, far = far_point(e)
            point = point * namespace(e).sign(e)
            with np.errstate(all="ignore"):
                blocked = blocked | ~(abs(h.prox(point, far**0.4) - point) < far / 4)
        masks.append(blocked)
    return assemble(tuple(image.shape), masks)


def _rate(term: Term, d: Vector, image: Vector) -> float:
    """The function's slope, far out along the image of d."""
    if isinstance(term.function.quadratic_form(), LinearOperator):
        return term.dot(term.function.gradient(zeros_like(term.argument)), term.apply(d))
    far = far_point(leaves(d)[0])[1] ** 0.6
    rate = (term.value_at(term.point + image * far) - term.value) / far
    return rate if abs(rate) < math.inf else math.inf
