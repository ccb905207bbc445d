"""How much it matters that a point misses its constraints."""

from __future__ import annotations

import math

from splitting._core.arrays import epsilon, namespace, widest_epsilon, zeros_like
from splitting._core.blocks import Vector, blockwise, leaves
from splitting._measures.entries import larger, largest, moduli, quotient
from splitting._measures.terms import Term, Terms


def largest_violation(terms: Terms) -> float:
    """In the constraint's own units."""
    own = [largest(term.violation) for term in _violated(terms)]
    return terms.layout.largest([max(own, default=0.0)])[0]


def relative_violation(terms: Terms, tol: float) -> float:
    """The largest violation beside its constraint's own terms, |A||x| + |b|.

    A violation that is rounding error beside the usual entry of x counts as within `tol`.
    """
    sizes, worst = moduli(terms.x), 0.0
    sizes = sizes + 100 * widest_epsilon(sizes) / tol * terms.own.usual(sizes)
    for term in _violated(terms):
        scales = term.row_terms(sizes) + moduli(term.point)
        for h, v, scale in zip(term.parts, leaves(term.violation), leaves(scales), strict=True):
            if h is None or h.coupled_axes != ():
                scale = larger(scale, zeros_like(scale) + term.usual(scale))
            # Finding the nearest point also moves the entries inside, by next to nothing.
            is_real = v > epsilon(v) ** 2 * largest(v)
            ratios = namespace(v).where(is_real, quotient(v, scale, math.inf), 0.0)
            worst = max(worst, largest(ratios))
    return terms.layout.largest([worst])[0]


def effect_of_violations(terms: Terms, earlier_y: Vector | None) -> float:
    """By how much the violations can move the objective: |y|·|violation|."""
    effect = 0.0
    for term in _violated(terms):
        slope = moduli(terms.force if term is terms.own else term.dual)
        if term is not terms.own and not term.is_smooth and earlier_y is not None:
            slope = slope + moduli(term.dual - earlier_y)  # y may not have arrived yet
        effect += term.dot(slope, term.violation)
    return effect


def cost_of_feasibility(terms: Terms) -> float:
    """How the objective changes when x moves to cancel F's violations, whatever y says."""
    if not terms.others or terms.others[0].violation is None:
        return 0.0
    own, F = terms.own, terms.others[0]
    # Rows and columns are brought to unit length, so that no unit steers the move.
    units = blockwise(lambda a: quotient(1.0, a), F.column_terms(zeros_like(F.violation) + 1.0))
    miss = F.point - F.argument
    pull = miss * blockwise(lambda a: quotient(1.0, a * a), F.row_terms(units))
    push = F.adjoint(pull) * units
    if not (length := own.dot(push, push)):
        return 0.0
    x = own.point + push * units * (F.dot(miss, pull) / length)
    changes = [Term(t.function, t.operator, x, t.sums).value - t.value for t in terms.all]
    return abs(sum(change for change in changes if not math.isnan(change)))


def _violated(terms: Terms) -> list[Term]:
    return [term for term in terms.all if term.violation is not None]
