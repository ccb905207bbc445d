"""The sums from which gaps, residuals and restarts are decided."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from splitting._core.arrays import inner, is_compact_zero, number
from splitting._core.blocks import Array, Vector, blockwise, leaves
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction


class Part(NamedTuple):
    """factor · link(vector)."""

    factor: float
    vector: Vector
    link: Link | None = None


Mix: TypeAlias = Sequence[Part]
"""A sum of parts, which the compiled sums never store."""


class Pairing(NamedTuple):
    """f(a), f*(b) and ⟨a, b⟩. A value that the function does not know is NaN."""

    value: float
    conjugate: float
    product: float


def whole(vector: Vector) -> Mix:
    return [Part(1.0, vector)]


def times(factor: float, mix: Mix) -> Mix:
    return [part._replace(factor=factor * part.factor) for part in mix]


def evaluate(mix: Mix) -> Vector:
    result = None
    for factor, vector, link in mix:
        term = link(vector) if link else vector
        term = term if factor == 1 else factor * term
        result = term if result is None else result + term
    return blockwise(lambda a: a.copy() if is_compact_zero(a) else a, result)


class Sums:
    """Sums by the array API."""

    def totals(self, values: Sequence[float]) -> list[float]:
        """Numbers that this process has summed, summed over all processes."""
        return list(values)

    def image(self, link: Link, a: Mix) -> Mix:
        """link(a), in the form that is cheapest to use several times."""
        return whole(link(evaluate(a)))

    def products(self, a: Mix, b: Mix, divisors: Sequence[Array | None] = ()) -> list[float]:
        """⟨a/divisor, b⟩ for each leaf."""
        left = leaves(evaluate(a))
        right = left if b is a else leaves(evaluate(b))
        return [
            inner(p if d is None else p / d, q)
            for p, q, d in zip(left, right, divisors or [None] * len(left), strict=True)
        ]

    def norm(self, a: Mix) -> float:
        return math.sqrt(sum(self.products(a, a)))

    def value(self, f: ProxFunction, a: Mix) -> float:
        return value(f, evaluate(a))

    def pairing(self, f: ProxFunction, a: Mix, b: Mix) -> Pairing:
        x, y = evaluate(a), evaluate(b)
        return Pairing(value(f, x), value(f.conjugate, y), inner(x, y))

    def infimum(self, f: ProxFunction, x: Vector) -> float:
        return f.infimum(x)

    def conjugate_scale(self, f: ProxFunction, b: Mix) -> float:
        return f.conjugate_scale(evaluate(b))

    def displacement(self, f: ProxFunction, a: Mix, b: Mix, step: float) -> list[float]:
        """‖a − prox(a + step·b)‖² for each leaf. It is 0 exactly if b is a subgradient at a."""
        x = evaluate(a)
        moved = x - f.prox(x + step * evaluate(b), step)
        return [inner(leaf, leaf) for leaf in leaves(moved)]


def value(f: ProxFunction, x: Vector) -> float:
    """f(x) as a float; NaN if it is not known."""
    try:
        result = f(x)
    except NotImplementedError:
        return math.nan
    if isinstance(result, bool) or "bool" in str(getattr(result, "dtype", "")):
        raise TypeError(
            f"{f!r} returned a truth value: an indicator is 0 on its set and inf off it"
        )
    return number(result)
