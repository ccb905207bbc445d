"""What the last digits of x, and of the sums over it, do to the objective."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from splitting._core.arrays import SINGLE_FROM, epsilon, namespace, random_like, zeros_like
from splitting._core.blocks import Array, Vector, blockwise
from splitting._core.probes import size_of_terms
from splitting._core.slabs import updated
from splitting._measures.entries import moduli, smaller
from splitting._measures.terms import Term, Terms
from splitting.engine._reductions import value
from splitting.operators import LinearOperator


class Resolution(NamedTuple):
    """What a change of x by a few of its last digits does to the objective.

    Attributes:
        total: By how much it rises.
        explained: How much of its value that explains. One term's rounding excuses no other term.
    """

    total: float
    explained: float


def jittered(x: Vector, precision: float) -> Vector:
    """x with random errors, ten times as large as those that `resolution` allows for."""
    generator, share = np.random.default_rng(0), 10 * _digits(precision) * precision

    def moved(slab: Array) -> Array:
        return slab + abs(slab) * random_like(slab, generator) * share

    return blockwise(lambda leaf: updated(moved, 1.0 * leaf), x)


def resolution(terms: Terms, precision: float, most_digits: float = math.inf) -> Resolution:
    digits = min(_digits(precision), most_digits)
    # One large entry must not blur the others.
    sizes = moduli(terms.x)
    sizes = blockwise(smaller, sizes, zeros_like(sizes) + 100 * terms.own.middle(sizes))
    total = explained = 0.0
    for term in terms.all:
        noise = term.row_terms(sizes) * (digits * precision)
        draws = random_like(noise, np.random.default_rng(0))
        noise = noise * blockwise(lambda a: namespace(a).sign(a), draws)
        rise = max(term.rise(noise), term.rise(-noise))
        of_the_sum = digits * epsilon(terms.x) * _cancelling(term)
        total += rise + of_the_sum
        explained += min(rise, abs(term.value)) + of_the_sum
    return Resolution(total, explained)


def rounding_of_sums(terms: Terms) -> float:
    """What is uncertain in the values and products, when an operator's own sums may cancel."""
    sizes, slopes = moduli(terms.x), [terms.force, *(term.dual for term in terms.others)]
    precision, total = epsilon(terms.x), 0.0
    for term, y in zip(terms.all, slopes, strict=True):
        noise = term.row_terms(sizes) * precision
        at_a_kink = term.rise(noise) + term.rise(-noise) if term.operator else 0.0
        total += max(term.dot(moduli(y), noise), at_a_kink) + precision * _cancelling(term)
    return total


def relative_spread(terms: Terms) -> float:
    """The deviation of x's moduli over their mean: small if an offset sets their last digits."""
    sizes, own = moduli(terms.x), terms.own

    def mean(a: Vector) -> float:
        return own.dot(a, zeros_like(a) + 1.0) / own.entries

    deviations = sizes + -(middle := mean(sizes))
    deviations = deviations + -mean(deviations)  # the first mean's rounding can exceed them
    return math.sqrt(own.dot(deviations, deviations) / own.entries) / middle if middle else math.inf


def _digits(precision: float) -> int:
    return 300 if precision < SINGLE_FROM else 8


def _cancelling(term: Term) -> float:
    """The size of the terms of a value, which may cancel."""
    parts = [value(h, term.point) for h, A in term.function.summands() if not A]
    sizes = [abs(term.value), *(abs(term.total(part)) for part in parts)]
    total = sum(size for size in sizes if size < math.inf)
    if isinstance(Q := term.function.quadratic_form(), LinearOperator):
        size = moduli(term.argument)
        total += term.dot(size, size_of_terms(Q.apply, size, term.argument))
    return total
