"""A sum like |x|₁ + a norm of groups, whose prox is one shrinkage after the other."""

from __future__ import annotations

from splitting._core.arrays import norm, slack
from splitting._core.blocks import Vector
from splitting._core.caching import cached, trait
from splitting.functions._base import StepLength
from splitting.functions._calculus.sums import ConditionalJoint, is_elementwise
from splitting.functions._checked import checked
from splitting.functions._domain import value_near


class Chained(ConditionalJoint):
    """f + g, for an elementwise, positively homogeneous f and a g of the moduli alone.

    The prox is g's after f's, since g's changes no entry's sign, and so keeps the subgradient of f
    that f's has found. The conjugate is g*(y − Py), where P is the prox of f*.
    """

    @cached
    def _rule_holds(self) -> bool:
        f, g = self.terms
        keeps_signs = g.is_absolute and g.is_convex and g.has_prox
        return keeps_signs and is_elementwise(f) and f.is_homogeneous

    @trait
    def has_exact_prox(self) -> bool:
        return self.term.has_exact_prox

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        self._require_rule()
        return self.term.prox(self.inner.prox(x, step), step)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        self._require_rule()
        share = self.inner.conjugate_prox(y, step)
        return share + self.term.conjugate_prox(y - share, step)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        self._require_rule()
        return value_near(self.term.conjugate, self.inner.prox(y, 1.0), slack(y) * norm(y) / 8)
