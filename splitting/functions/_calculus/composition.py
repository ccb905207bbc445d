"""The rules for f∘A."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import (
    as_float,
    epsilon,
    inner,
    is_floating,
    norm,
    random_like,
    slack,
    widen,
    zeros,
)
from splitting._core.blocks import Array, Blocks, Shape, Vector
from splitting._core.caching import trait
from splitting._core.pieces import arrays_in
from splitting.functions._base import ProxFunction, StepLength, Summand, checked
from splitting.functions._calculus.forms import pulled_back
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._catalogue.entrywise import max_norm
from splitting.functions._domain import search_scale, value_near
from splitting.operators._base import LinearOperator, norm_bound


class Frame(NamedTuple):
    """The finding that AA* = νI, up to a relative defect, and whether A*A = νI too."""

    nu: float
    defect: float
    is_basis: bool


def _template(f: ProxFunction, A: LinearOperator) -> Array:
    """An array of the library and device on which f and A work."""
    arrays = arrays_in(A, f)
    return widen(as_float(arrays[0])) if arrays else np.zeros(())


def tight_frame(f: ProxFunction, A: LinearOperator) -> Frame | None:
    """Test AA* = νI on a random vector, which almost surely reveals any other operator."""
    generator = np.random.default_rng(0)
    x = random_like(zeros(A.in_shape, _template(f, A)), generator)
    Ax = A.apply(x)
    y = random_like(Ax, generator)
    back = A.adjoint(y)
    nu = inner(back, back) / inner(y, y)
    if not 0 < nu < math.inf:
        return None
    # Tabulated filters, as of wavelets, are orthogonal to fewer digits than their dtype holds.
    tolerance = epsilon(Blocks([Ax, *filter(is_floating, arrays_in(A))])) ** (2 / 3)
    defect = max_norm(A.apply(back) / nu - y) / max_norm(y)
    if not defect <= tolerance:
        return None
    return Frame(nu, defect, max_norm(A.adjoint(Ax) / nu - x) <= tolerance * max_norm(x))


class Composed(Forwarding, keep_facts=True):
    """f(Ax) for a differentiable f and any A. It has a gradient and no prox."""

    def __init__(self, inner: ProxFunction, operator: LinearOperator) -> None:
        super().__init__(inner)
        self.operator = operator
        self.shape = operator.in_shape

    coupled_axes = None
    prox, conjugate_prox = ProxFunction.prox, ProxFunction.conjugate_prox
    conjugate_value = ProxFunction.conjugate_value
    conjugate_gradient = ProxFunction.conjugate_gradient
    kernel = ProxFunction.kernel

    def quadratic_form(self) -> Any:
        return pulled_back(self.inner.quadratic_form(), self.operator)

    def summands(self) -> Sequence[Summand]:
        A = self.operator
        return [(h, A if B is None else B @ A) for h, B in self.inner.summands()]

    def for_shape(self, shape: Shape) -> ProxFunction:
        return self._around(self.inner.for_shape(self.operator.out_shape))

    @trait
    def strong_convexity(self) -> float:
        return 0.0

    @trait
    def smoothness(self) -> float:
        outer = self.inner.smoothness
        if outer in (0, math.inf):
            return outer
        template = zeros(self.operator.in_shape, _template(self.inner, self.operator))
        return outer * norm_bound(self.operator, template) ** 2

    @checked
    def __call__(self, x: Vector) -> float:
        return self.inner(self.operator.apply(x))

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.operator.adjoint(self.inner.gradient(self.operator.apply(x)))

    @trait
    def has_prox(self) -> bool:
        return False

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return False

    def domain_scale(self, x: Vector) -> float:
        return self.inner.domain_scale(self.operator.apply(x))

    def conjugate_scale(self, y: Vector) -> float:
        return 1.0

    def infimum(self, x: Vector) -> float:
        return self.inner.infimum(self.operator.apply(x))

    def _inner_operator(self) -> Any:
        return self.operator

    def __repr__(self) -> str:
        return f"({self.inner!r} @ {self.operator!r})"


class Framed(Composed, keep_facts=True):
    """f(Ax) where AA* = νI. Its conjugate is f*(Ay/ν) on the range of A*."""

    def __init__(self, inner: ProxFunction, operator: LinearOperator, frame: Frame) -> None:
        super().__init__(inner, operator)
        self.frame = frame

    @trait
    def strong_convexity(self) -> float:
        return self.frame.nu * self.inner.strong_convexity if self.frame.is_basis else 0.0

    @trait
    def smoothness(self) -> float:
        return self.frame.nu * self.inner.smoothness

    def _error(self, x: Vector) -> float:
        """The norm of the error in a round trip of x through A and A*."""
        return (slack(x) + 4 * self.frame.defect) * norm(x)

    def _coefficients(self, y: Vector) -> Vector:
        return self.operator.apply(y) / self.frame.nu

    def _spans(self, coefficients: Vector, y: Vector) -> bool:
        return self.frame.is_basis or norm(self.operator.adjoint(coefficients) - y) <= self._error(
            y
        )

    @checked
    def __call__(self, x: Vector) -> float:
        error = math.sqrt(self.frame.nu) * self._error(x)
        return value_near(self.inner, self.operator.apply(x), error)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        A, nu = self.operator, self.frame.nu
        Ax = A.apply(x)
        target = self.inner.prox(Ax, _one_step(self, step) * nu)
        if self.frame.is_basis:
            return A.adjoint(target) / nu
        x = x + A.adjoint(target - Ax) / nu
        # From far away, the first pass misses dom f by more than the result's own rounding.
        return x if self.is_finite else x + A.adjoint(target - A.apply(x)) / nu

    @checked
    def conjugate_value(self, y: Vector) -> float:
        coefficients, error = self._coefficients(y), self._error(y) / math.sqrt(self.frame.nu)
        value = value_near(self.inner.conjugate, coefficients, error)
        return value if self._spans(coefficients, y) else math.inf

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        step = _one_step(self, step) / self.frame.nu
        return self.operator.adjoint(self.inner.conjugate_prox(self._coefficients(y), step))

    @trait
    def has_prox(self) -> bool:
        return self.inner.has_prox

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self.frame.is_basis and self.inner.conjugate.has_gradient

    def conjugate_gradient(self, y: Vector) -> Vector:
        if not self.frame.is_basis:
            return super().conjugate_gradient(y)
        point = self.inner.conjugate_gradient(self._coefficients(y))
        return self.operator.adjoint(point) / self.frame.nu

    def domain_scale(self, x: Vector) -> float:
        # The inner function cannot forgive A's rounding, so its verdict of 0 is checked.
        return super().domain_scale(x) or search_scale(self, x)

    def conjugate_scale(self, y: Vector) -> float:
        coefficients = self._coefficients(y)
        if not self._spans(coefficients, y):
            return 0.0
        return self.inner.conjugate_scale(coefficients) or search_scale(self.conjugate, y)


def _one_step(f: ProxFunction, step: StepLength) -> StepLength:
    if isinstance(step, Blocks):
        raise ValueError(f"{f!r} mixes its blocks, so step must be one number")
    return step
