"""A problem at a point, as Σ h(Ax) and one function of x itself, which is taken by its prox."""

from __future__ import annotations

import functools
import math
import operator
from functools import cached_property

import numpy as np

from splitting._core.arrays import epsilon, inner, namespace, number, zeros_like
from splitting._core.blocks import Array, Vector, assemble, is_product, leaves
from splitting._core.flat import flatten
from splitting._problem._verdict.entries import count, moduli
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Sums, value
from splitting.functions import ProxFunction, Zero
from splitting.functions._base import Summand
from splitting.functions._domain import nearest
from splitting.operators import LinearOperator

_LONG_STEP = 1e30


class Term:
    """h(Ax) at a point x, with a dual variable: the given one, or else h's gradient."""

    def __init__(
        self, h: ProxFunction, A: LinearOperator | None, x: Vector, sums: Sums, y: Vector = None
    ) -> None:
        self.function, self.operator, self.sums = h, A, sums
        self.argument = self.apply(x)
        self._given = y

    def apply(self, x: Vector) -> Vector:
        return x if self.operator is None else self.operator.apply(x)

    def adjoint(self, y: Vector) -> Vector:
        return y if self.operator is None else self.operator.adjoint(y)

    @property
    def is_smooth(self) -> bool:
        """Whether the term is taken by its gradient."""
        return self._given is None

    @cached_property
    def dual(self) -> Vector:
        return self.function.gradient(self.argument) if self.is_smooth else self._given

    @cached_property
    def point(self) -> Vector:
        """The argument, moved onto the function's domain if it is outside."""
        h = self.function
        is_inside = h.is_finite or not h.has_prox or self._own_value < math.inf
        if is_inside or None in self.parts:
            return self.argument if is_inside else nearest(h, self.argument)
        pairs = zip(self.parts, leaves(self.argument), strict=True)
        moved = [nearest(f, a) if f and not value(f, a) < math.inf else a for f, a in pairs]
        return assemble(tuple(self.argument.shape), moved)

    @cached_property
    def value(self) -> float:
        return self._own_value if self.point is self.argument else self.value_at(self.point)

    @cached_property
    def _own_value(self) -> float:
        return self.value_at(self.argument)

    @cached_property
    def violation(self) -> Vector | None:
        """How far each entry is from the domain; None if the argument is inside."""
        return None if self.point is self.argument else moduli(self.argument - self.point)

    @cached_property
    def entries(self) -> float:
        return self.total(count(self.argument))

    @cached_property
    def parts(self) -> list[ProxFunction | None]:
        """The function of each leaf; None where the function couples the leaves."""
        shape = tuple(self.argument.shape)
        parts = leaf_functions(self.function, shape)
        assert parts or is_product(shape)
        return [*parts] if parts else [None] * len(leaves(self.argument))

    def likely_value(self, slope: Vector) -> float:
        """The value. A leaf whose function has none counts by the product of point and slope."""
        if not math.isnan(self.value):
            return self.value
        rows = list(zip(self.parts, leaves(self.point), leaves(slope), strict=True))
        values = [self.total(value(f, a)) if f else math.nan for f, a, _ in rows]
        products = [abs(self.dot(a, g)) for _, a, g in rows]
        return sum(p if math.isnan(v) else v for v, p in zip(values, products, strict=True))

    def residual(self, g: Vector, p: Vector) -> float:
        """The Fenchel-Young residual of a subgradient g at p; its likely size if h has no value."""
        way = self.point - p
        residual = abs(self.value - self.value_at(p) - self.dot(g, way))
        return 2 * self.dot(moduli(g), moduli(way)) if math.isnan(self.value) else residual

    def infimum(self) -> float:
        """The function's own bound or, if the longest step leaves the point in place, its value."""
        h = self.function
        bound = self.total(h.infimum(self.argument))
        if bound > -math.inf or not (h.has_prox and h.has_exact_prox):
            return bound
        moved = h.prox(self.point, _LONG_STEP) - self.point
        rounding = 16 * epsilon(moved) * math.sqrt(self.dot(self.point, self.point))
        return self.value if math.sqrt(self.dot(moved, moved)) <= rounding else bound

    def rise(self, move: Vector) -> float:
        """By how much the value rises with a small move, which is kept in the domain."""
        point = self.point + move
        if (moved := self.value_at(point)) == math.inf and self.function.has_prox:
            moved = self.value_at(nearest(self.function, point))
        rise = moved - self.value
        return rise if 0 < rise < math.inf else 0.0

    def value_at(self, a: Vector) -> float:
        return self.total(value(self.function, a))

    def total(self, local: float) -> float:
        """The sum of a number over the ranks."""
        return self.sums.totals([local])[0]

    def dot(self, a: Vector, b: Vector) -> float:
        return self.total(inner(a, b))

    def typical(self, a: Array) -> Array:
        """The root mean square of a leaf, in each of its entries."""
        mean = self.dot(a, a) / self.total(count(a))
        return zeros_like(abs(a)) + math.sqrt(mean)

    def usual(self, sizes: Vector) -> float:
        """The geometric mean of the entries that are not zero."""
        logarithms = present = 0.0
        for a in leaves(sizes):
            xp = namespace(a)
            logarithms += number(xp.sum(xp.log(xp.where(a > 0, a, 1.0))))
            present += number(xp.sum(xp.astype(a > 0, a.dtype)))
        present = self.total(present)
        return float(np.exp(self.total(logarithms) / present)) if present else 0.0

    def middle(self, sizes: Vector) -> float:
        """The lower median of the entries that are not zero, where they are at hand."""
        if not isinstance(leaves(sizes)[0], np.ndarray) or self.entries != count(sizes):
            return self.usual(sizes)
        entries = flatten(sizes)
        entries = entries[entries > 0]
        return float(np.quantile(entries, 0.5, method="lower")) if entries.size else 0.0


def smooth_summands(G: ProxFunction, E: ProxFunction | None) -> tuple[ProxFunction, list[Summand]]:
    """What is left of G once its smooth terms with operators are taken out, and those with E's."""
    smooth, rest = list[Summand](), list[Summand]()
    for h, A in G.summands():
        couples = A is not None or isinstance(h.quadratic_form(), LinearOperator)
        (smooth if couples and h.has_gradient and h.is_finite else rest).append((h, A))
    if smooth and not any(A for _, A in rest):
        left = functools.reduce(operator.add, [h for h, _ in rest] or [Zero()])
        G, smooth = (left, smooth) if left.has_prox else (G, [])
    else:
        smooth = []
    of_E = list(E.summands()) if E else []
    if E and not all(h.has_gradient for h, _ in of_E):
        of_E = [(E, None)]
    return G, smooth + of_E
