"""A problem at a point, term by term and in whole arrays, for the measures that are seldom read."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from splitting._core.arrays import epsilon, inner, namespace, number, zeros_like
from splitting._core.blocks import Array, Vector, assemble, is_product, leaves
from splitting._core.flat import flatten
from splitting._core.probes import size_of_terms
from splitting._measures.entries import LONG_STEP, count, moduli
from splitting._problem import Problem
from splitting._problem.evaluation import smooth_summands
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Sums, fenchel_young, value
from splitting.functions import ProxFunction
from splitting.functions._domain import nearest
from splitting.operators import LinearOperator


class Term:
    """h(Ax) at a point x, with a dual variable: the given one, or else h's gradient."""

    def __init__(
        self, h: ProxFunction, A: LinearOperator | None, x: Vector, sums: Sums, y: Vector = None
    ) -> None:
        self.function, self.operator, self.sums = h, A, sums
        self.argument = self.apply(x)
        self._x, self._given = x, y

    def apply(self, x: Vector) -> Vector:
        return x if self.operator is None else self.operator.apply(x)

    def adjoint(self, y: Vector) -> Vector:
        return y if self.operator is None else self.operator.adjoint(y)

    def row_terms(self, sizes: Vector) -> Vector:
        """The size of the terms of each entry of the argument, for an x of these sizes."""
        return sizes if self.operator is None else size_of_terms(self.apply, sizes, self._x)

    def column_terms(self, sizes: Vector) -> Vector:
        """The same for A*y."""
        return sizes if self.operator is None else size_of_terms(self.adjoint, sizes, self.dual)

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

    def infimum(self) -> float:
        """The function's own bound or, if the longest step leaves the point in place, its value."""
        h = self.function
        bound = self.total(h.infimum(self.argument))
        if bound > -math.inf or not (h.has_prox and h.has_exact_prox):
            return bound
        moved = h.prox(self.point, LONG_STEP) - self.point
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


class Terms:
    """G(x), which is taken by its prox, then F(Kx) and the summands of E.

    Attributes:
        own: G's term.
        others: The rest. Each dual variable is in the domain of its conjugate.
        residual_of_F: F's Fenchel-Young residual, with its argument moved onto its domain.
    """

    def __init__(self, problem: Problem, x: Vector, y: Vector | None) -> None:
        self.layout, self.x = problem._layout, x
        primal, dual = self.layout.sums(Sums())
        self.own = Term(problem.G, None, x, primal, zeros_like(x))
        self.others = [Term(problem.F, problem.K, x, dual, y)] if problem.F else []
        self.others += [Term(h, A, x, primal) for h, A in smooth_summands(problem.E)]
        self.all = [self.own, *self.others]
        self.objective = sum(term.value for term in self.all)
        self.magnitude = abs(self.objective)
        if math.isnan(self.objective):
            slopes = [self._force(), *(term.dual for term in self.others)]
            self.magnitude = abs(sum(map(Term.likely_value, self.all, slopes)))
        self.residual_of_F = (
            self._settle(self.others[0]) if problem.F and problem._is_convex else 0.0
        )

    @cached_property
    def force(self) -> Vector:
        """−Σ A*y, which is a subgradient of G at a solution."""
        return self._force()

    def _force(self) -> Vector:
        return -sum((term.adjoint(term.dual) for term in self.others), zeros_like(self.x))

    def _settle(self, F: Term) -> float:
        """F's residual. Where the conjugate has no value, y gives way to a subgradient near it."""
        w, y = F.point, F.dual
        conjugate = F.total(value(F.function.conjugate, y))
        if math.isfinite(conjugate):
            return abs(F.value + conjugate - F.dot(w, y))
        # This step is long: a change of y by its own size would cost a thousand objectives.
        step = 1e3 * self.magnitude / (F.dot(y, y) or 1.0)
        if not 0 < step < math.inf:
            return math.inf
        p = F.function.prox(w + y * step, step)
        F.dual = y + (w - p) / step
        return F.total(fenchel_young(F.function, w, p, F.dual))
