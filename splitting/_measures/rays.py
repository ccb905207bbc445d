"""Proofs that a problem has no solution, from the direction in which its iterates run away.

A direction is only a candidate. What is reported is what it proves: Farkas's inequality for the
constraints, or a fall of the objective without end, with every sum zero to rounding.
"""

from __future__ import annotations

import math
import operator

import numpy as np

from splitting._core.arrays import SINGLE_FROM, epsilon, inner, namespace, random_like, zeros_like
from splitting._core.blocks import Array, Vector, assemble, blockwise, leaves
from splitting._core.probes import size_of_terms
from splitting._linalg import System
from splitting._measures.entries import largest, moduli, quotient
from splitting._measures.solver import Solver
from splitting._measures.terms import Term, Terms
from splitting._problem.domains import is_entrywise, walls
from splitting.engine._reductions import value
from splitting.functions import ProxFunction
from splitting.functions._domain import nearest
from splitting.operators import LinearOperator

_RANDOM_HALVES = 4
_MOST_POLISHES = 5
_NEGLIGIBLE_SHARES = (1e-9, 1e-5, 1e-2)


def _rounding(x: Vector) -> float:
    """The share of its terms up to which a sum counts as zero."""
    return 1e3 * epsilon(x)


def _far(x: Vector) -> float:
    """A distance beyond any bound that a user writes."""
    return 1e60 if epsilon(x) < SINGLE_FROM else 1e9


def is_infeasible(terms: Terms, direction: Vector, travel: Vector, solver: Solver) -> bool:
    """Whether a d near the direction has sup ⟨d, dom F⟩ + sup ⟨−K*d, dom G⟩ < 0.

    A candidate is worth a linear solve only if it rules out all that is within x's travel of x.
    """
    own, F = terms.own, terms.others[0]
    row_norms = F.row_terms(_ones(own.argument))
    for share in _NEGLIGIBLE_SHARES:
        d = _pruned(direction, row_norms, share)
        for _ in range(_MOST_POLISHES):
            d, of_F, size_F = _support(F, d)
            push, sizes = -F.adjoint(d), F.column_terms(moduli(d))
            e, of_G, size_G = _support(own, _above(sizes * share, moduli(push), push))
            if not of_F + of_G < -_rounding(d) * (size_F + size_G):
                break
            if _vanishes(push - e, sizes):
                return True
            separation = -(of_F + of_G) - own.dot(push - e, terms.x)
            if separation < own.dot(moduli(push - e), moduli(travel)):
                break
            # Move each entry, by the least share of itself, until the two sides cancel.
            free, weights = (moduli(v) * moduli(v) for v in (e, d))
            system = System(tuple(e.shape), [(None, free), (F.operator, weights)])
            d = _without_noise(d + F.apply(solver(system, e)(push - e)) * weights, d)
    return False


def is_unbounded(terms: Terms, direction: Vector, solver: Solver) -> bool:
    """Whether the objective falls without end along a d near the direction."""
    own = terms.own
    norms = sum((t.column_terms(_ones(t.argument)) for t in terms.others), 0.0 * _ones(direction))
    for share in _NEGLIGIBLE_SHARES:
        d = _pruned(direction, norms, share)
        for _ in range(_MOST_POLISHES):
            d = d - _only(_blocked(own, d, moduli(d)), d)
            rows = [_Rows(term, d) for term in terms.all]
            if not sum(r.rate for r in rows) < -1e3 * _rounding(d) * sum(r.size for r in rows):
                break
            if all(_vanishes(r.miss, r.scales) for r in rows):
                return True
            # Move each entry, by the least share of itself, until no row runs into a wall.
            stiffness = blockwise(lambda a: quotient(epsilon(a), a * a, 1e100), moduli(d))
            grams = [(None, stiffness), *((r.operator, r.weights) for r in rows)]
            pull = sum((r.pull for r in rows), 0.0 * d)
            d = _without_noise(d - solver(System(tuple(d.shape), grams), d)(pull), d)
    return False


class _Rows:
    """What a direction does to one term: the rows that it drives into a wall, and the slope."""

    def __init__(self, term: Term, d: Vector) -> None:
        A = self.operator = _stiff_operator(term)
        image = d if A is None else A.apply(d)
        self.scales = moduli(d) if A is None else size_of_terms(A.apply, moduli(d), d)
        is_blocked = _blocked(term, image, self.scales)
        self.miss = _only(is_blocked, image)
        self.weights = _only(is_blocked, blockwise(lambda a: quotient(1.0, a * a), self.scales))
        self.pull = self.miss * self.weights if A is None else A.adjoint(self.miss * self.weights)
        self.rate = _rate(term, d, image - self.miss)
        # The slope's terms may cancel, as those of a random half of the entries do not.
        generator, sizes = np.random.default_rng(0), [abs(self.rate)]
        for _ in range(_RANDOM_HALVES):
            half = _only(blockwise(lambda a: a > 0, random_like(moduli(d), generator)), d)
            image = half if A is None else A.apply(half)
            sizes.append(
                abs(_rate(term, half, image - _only(_blocked(term, image, self.scales), image)))
            )
        self.size = max(size for size in [0.0, *sizes] if size < math.inf)


def _pruned(direction: Vector, norms: Vector, share: float) -> Vector:
    """The direction, with its small entries taken for zero.

    Entries are compared by their effect on the other side, which their units do not change.
    """
    direction, fullest = direction / (largest(moduli(direction)) or 1.0), largest(norms) or 1.0
    effects = blockwise(lambda a: namespace(a).where(a > 0, a, fullest), norms) * moduli(direction)
    return _above(zeros_like(effects) + share * largest(effects), effects, direction)


def _above(least: Vector, sizes: Vector, x: Vector) -> Vector:
    return _only(blockwise(operator.gt, sizes, least), x)


def _vanishes(miss: Vector, terms: Vector) -> bool:
    return largest(moduli(miss) - terms * _rounding(miss)) <= 0


def _without_noise(new: Vector, old: Vector) -> Vector:
    """A polished direction, with the entries that all but cancelled set to zero."""
    return _only(blockwise(lambda a, b: (abs(a) > 1e-6 * abs(b)) & (b != 0), new, old), new)


def _only(mask: Vector, x: Vector) -> Vector:
    return blockwise(lambda m, a: namespace(a).where(m, a, 0.0), mask, x)


def _ones(like: Vector) -> Vector:
    return zeros_like(moduli(like)) + 1.0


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
    if (ends := walls(h, d)) is None:
        return _support_of_whole(h, d)
    xp, (lower, upper) = namespace(d), ends
    corner = xp.where(d > 0, upper, lower)
    is_bounded = xp.isfinite(corner)
    e, corner = xp.where(is_bounded, d, 0.0), xp.where(is_bounded, corner, 0.0)
    return e, float(xp.sum(e * corner)), float(xp.sum(abs(e * corner)))


def _support_of_whole(h: ProxFunction, d: Vector) -> tuple[Vector, float, float]:
    """The slope of the conjugate, far out along the direction.

    By weak duality, a proof with it rules out every point whose objective is less far out.
    """
    far = _far(d)
    conjugate = value(h.conjugate, g := d * far)
    if conjugate == math.inf:
        conjugate = value(h.conjugate, g := nearest(h.conjugate, g))
    elif math.isnan(conjugate):  # g − p is a subgradient at p, which gives the conjugate there
        g = g - (p := h.prox(g, 1.0))
        conjugate = inner(g, p) - value(h, p)
    e, supremum = g / far, conjugate / far
    return e, supremum if supremum < math.inf else math.inf, abs(supremum)


def _stiff_operator(term: Term) -> LinearOperator | None:
    """The operator whose rows must not run into a wall: A, or the Hessian of a quadratic."""
    Q = term.function.quadratic_form()
    if not isinstance(Q, LinearOperator):
        return term.operator
    return Q if term.operator is None else Q @ term.operator


def _blocked(term: Term, image: Vector, scales: Vector) -> Vector:
    """The entries along which the function seems to grow faster than linearly, or to end.

    They only shape the candidate, whose fall `_rate` then has to show.
    """
    if isinstance(term.function.quadratic_form(), LinearOperator):
        return blockwise(lambda a: a == a, image)
    masks = []
    for h, e, scale in zip(term.parts, leaves(image), leaves(scales), strict=True):
        blocked = abs(e) <= _rounding(e) * scale
        if h and h.has_prox and is_entrywise(h, e):
            # A prox brings a far point back by a good share only if the slope there is huge.
            far = _far(e) ** (5 / 3)
            point = far * namespace(e).sign(e)
            blocked = blocked | ~(abs(h.prox(point, far**0.4) - point) < far / 4)
        masks.append(blocked)
    return assemble(tuple(image.shape), masks)


def _rate(term: Term, d: Vector, image: Vector) -> float:
    """The function's slope, far out along the image of d."""
    if isinstance(term.function.quadratic_form(), LinearOperator):
        return term.dot(term.function.gradient(zeros_like(term.argument)), term.apply(d))
    far = _far(d)
    rate = (term.value_at(term.point + image * far) - term.value) / far
    return rate if abs(rate) < math.inf else math.inf
