"""Sums of functions: any sum, and the base of those that have a prox."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeGuard

from splitting._core.blocks import Array, Shape, Vector, is_product
from splitting._core.caching import cached, trait
from splitting.functions._base import Bounds, ProxFunction, Summand
from splitting.functions._bounds import intersection, plus
from splitting.functions._calculus.forms import added
from splitting.functions._calculus.forwarding import RuleConjugate, fresh_copy
from splitting.functions._checked import checked


def shape_of_sum(terms: Sequence[ProxFunction]) -> Shape | None:
    """The shape that the terms agree on, if any of them has one."""
    shaped = [f for f in terms if f.shape is not None]
    for f in shaped[1:]:
        if f.shape != shaped[0].shape:
            raise ValueError(
                f"the term {shaped[0]!r} takes shape {shaped[0].shape}, "
                f"but the term {f!r} takes shape {f.shape}"
            )
    return shaped[0].shape if shaped else None


class Sum(ProxFunction):
    """f₁ + … + fₙ. It has a value, and a gradient if every term has. Subclasses add a prox."""

    is_tested = True

    def __init__(self, terms: Iterable[ProxFunction]) -> None:
        self.terms = tuple(terms)
        self.shape = shape_of_sum(self.terms)

    @checked
    def __call__(self, x: Vector) -> float:
        return sum(f(x) for f in self.terms)

    @checked
    def gradient(self, x: Vector) -> Vector:
        first, *others = (f.gradient(x) for f in self.terms)
        return sum(others, first)

    @trait
    def strong_convexity(self) -> float:
        return sum(f.strong_convexity for f in self.terms)

    @trait
    def smoothness(self) -> float:
        return sum(f.smoothness for f in self.terms)

    @trait
    def coupled_axes(self) -> tuple[int, ...] | None:
        axes = [f.coupled_axes for f in self.terms]
        return (
            None if None in axes else tuple(dict.fromkeys(a for some in axes for a in some or ()))
        )

    @trait
    def is_convex(self) -> bool:
        return all(f.is_convex for f in self.terms)

    @trait
    def is_indicator(self) -> bool:
        return all(f.is_indicator for f in self.terms)

    @trait
    def is_homogeneous(self) -> bool:
        return all(f.is_homogeneous for f in self.terms)

    @trait
    def is_absolute(self) -> bool:
        return all(f.is_absolute for f in self.terms)

    @trait
    def is_finite(self) -> bool:
        return all(f.is_finite for f in self.terms)

    @trait
    def has_gradient(self) -> bool:
        return all(f.has_gradient for f in self.terms)

    def quadratic_form(self) -> Any:
        return functools.reduce(added, [f.quadratic_form() for f in self.terms])

    def summands(self) -> Sequence[Summand]:
        return [summand for f in self.terms for summand in f.summands()]

    def domain_scale(self, x: Vector) -> float:
        return min(f.domain_scale(x) for f in self.terms)

    def domain_bounds(self, x: Array) -> Bounds | None:
        return functools.reduce(intersection, [f.domain_bounds(x) for f in self.terms])

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return functools.reduce(plus, [f.conjugate_bounds(y) for f in self.terms])

    def infimum(self, x: Vector) -> float:
        return max(sum(f.infimum(x) for f in self.terms), ProxFunction.infimum(self, x))

    def for_shape(self, shape: Shape) -> ProxFunction:
        terms = tuple(f.for_shape(shape) for f in self.terms)
        if (terms, shape) == (self.terms, self.shape):
            return self
        twin = fresh_copy(self)
        twin.terms, twin.shape = terms, shape
        return twin

    def __repr__(self) -> str:
        return f"({' + '.join(map(repr, self.terms))})"


class Joint(Sum):
    """f + g, where a rule builds the prox of the sum on that of f."""

    _has_conjugate_gradient = False

    def __init__(self, inner: ProxFunction, term: ProxFunction) -> None:
        super().__init__((inner, term))

    @property
    def inner(self) -> ProxFunction:
        return self.terms[0]

    @property
    def term(self) -> ProxFunction:
        return self.terms[1]

    @trait
    def has_prox(self) -> bool:
        return self.inner.has_prox

    @trait
    def has_exact_prox(self) -> bool:
        return self.inner.has_exact_prox

    @property
    def conjugate(self) -> ProxFunction:
        return RuleConjugate(self)


class ConditionalJoint(Joint):
    """A rule that rests on traits of the terms, which may change with their data."""

    @cached
    def _rule_holds(self) -> bool:
        raise NotImplementedError

    @trait
    def has_prox(self) -> bool:
        return self._rule_holds

    def _require_rule(self) -> None:
        if not self._rule_holds:
            raise ValueError(
                f"{self!r} has no prox any more, as its data were changed in place: "
                "build the sum, and the problem, again"
            )


def is_elementwise(f: ProxFunction) -> bool:
    """Whether f is a sum of convex functions of one array's entries, with an exact prox."""
    if f.coupled_axes != () or is_product(f.shape or ()):
        return False
    return f.is_convex and f.has_prox and f.has_exact_prox


def is_plain_sum(f: ProxFunction) -> TypeGuard[Sum]:
    """Whether f is a sum whose terms no rule has joined."""
    return isinstance(f, Sum) and not isinstance(f, Joint)


def terms_of(f: ProxFunction) -> list[ProxFunction]:
    """The terms of a plain sum; any other function is its one term."""
    return list(f.terms) if is_plain_sum(f) else [f]
