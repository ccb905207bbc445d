"""What the rules of the calculus have in common."""

from __future__ import annotations

import math
from typing import Any

from splitting._core.arrays import like
from splitting._core.blocks import Blocks, Shape, Vector, blockwise, leaves
from splitting.functions._base import Conjugate, ProxFunction


def function(candidate: Any) -> ProxFunction:
    """An operand as a `ProxFunction`."""
    if isinstance(candidate, ProxFunction):
        return candidate
    from splitting.functions._pyproximal.conversion import as_function

    return as_function(candidate)


def is_finite(f: ProxFunction) -> bool:
    """Whether f is known to be finite everywhere."""
    return getattr(f, "is_finite", False) or f.smoothness < math.inf


def agreed_shape(f: ProxFunction, name: str, shape: Shape | None) -> Shape | None:
    if None not in (f.shape, shape) and f.shape != shape:
        raise ValueError(f"{f!r} takes shape {f.shape}, but {name} has shape {shape}")
    return shape if f.shape is None else f.shape


def cast_for(value: Any, x: Vector) -> Any:
    """`like`, for vectors of a product space too."""
    return blockwise(like, value, x) if isinstance(value, Blocks) else like(value, leaves(x)[0])


class Rule(ProxFunction):
    """A function made from another. Whatever a rule does not redefine is the inner function's."""

    is_tested = True

    def __init__(self, inner: ProxFunction) -> None:
        self.inner = inner
        self.shape, self.coupled_axes = inner.shape, inner.coupled_axes

    @property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return self.inner.strong_convexity

    @property
    def smoothness(self) -> float:  # type: ignore[override]
        return self.inner.smoothness

    @property
    def conjugate(self) -> ProxFunction:
        return _ConjugateOfRule(self)

    @property
    def has_exact_prox(self) -> bool:  # type: ignore[override]
        return self.inner.has_exact_prox

    @property
    def is_finite(self) -> bool:
        return is_finite(self.inner)

    @property
    def has_prox(self) -> bool:
        return self.inner.has_prox

    @property
    def has_gradient(self) -> bool:
        return self.inner.has_gradient

    @property
    def _has_conjugate_gradient(self) -> bool:
        return self.inner.conjugate.has_gradient

    def domain_scale(self, x: Vector) -> float:
        return self.inner.domain_scale(x)

    def conjugate_scale(self, y: Vector) -> float:
        return self.inner.conjugate_scale(y)

    def infimum(self, x: Vector) -> float:
        return self.inner.infimum(x)


class _ConjugateOfRule(Conjugate):
    """Every rule writes `conjugate_gradient`, but it may rest on a function that does not."""

    primal: Rule

    @property
    def has_gradient(self) -> bool:
        return self.primal._has_conjugate_gradient
