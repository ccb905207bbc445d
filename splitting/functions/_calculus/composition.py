"""The rule for f∘A."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import (
    epsilon,
    inner,
    is_complex,
    is_floating,
    namespace,
    norm,
    random_like,
    slack,
    zeros,
)
from splitting._core.blocks import Array, Blocks, Shape, Vector, blockwise, size
from splitting._core.caching import cached, trait
from splitting._core.pieces import arrays_in
from splitting.functions._base import Bounds, ProxFunction, StepLength, Summand
from splitting.functions._calculus.forms import pulled_back
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._calculus.templates import PerShape, template
from splitting.functions._catalogue.shared.entries import max_norm, squared
from splitting.functions._checked import checked
from splitting.functions._domain import search_scale, value_near
from splitting.functions._kernel import Kernel
from splitting.operators._base import LinearOperator, norm_bound
from splitting.operators._block import blocks_of

_COLUMN_PROBES = 6


class Frame(NamedTuple):
    """The finding that AA* = νI, up to a relative defect, and whether A*A = νI too."""

    nu: float
    defect: float
    is_basis: bool


def tight_frame(A: LinearOperator, like: Array) -> Frame | None:
    """Test AA* = νI on a random vector, which almost surely reveals any other operator."""
    # AA* = νI allows no more rows than columns, or twice as many if A maps complex vectors to
    # real ones. No stencil does that.
    is_local = all(B.stencil() for B in blocks_of(A))
    if size(A.out_shape) > (1 if is_local else 2) * size(A.in_shape):
        return None
    generator = np.random.default_rng(0)
    x = random_like(zeros(A.in_shape, like), generator)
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
    if is_complex(back):  # then so is x, and real vectors do not tell all of A*A
        x = random_like(back, generator)
        Ax = A.apply(x)
    return Frame(nu, defect, max_norm(A.adjoint(Ax) / nu - x) <= tolerance * max_norm(x))


class Composed(Forwarding, keep_facts=True):
    """f(Ax). It has a gradient if f has, and a prox if f has and AA* = νI.

    The conjugate is then f*(Ay/ν) on the range of A*.
    """

    coupled_axes = None
    is_absolute = False

    def __init__(self, inner: ProxFunction, operator: LinearOperator) -> None:
        super().__init__(inner)
        self.operator, self.shape = operator, operator.in_shape
        self._column_lengths = PerShape(operator)

    @cached
    def _frame(self) -> Frame | None:
        return tight_frame(self.operator, template(self)) if self.inner.has_prox else None

    def _required_frame(self) -> Frame:
        if self._frame is None:
            raise NotImplementedError(
                f"{self!r} has no known prox or conjugate, which need the outer function's prox "
                "and AA* = νI: use it as E, or let solve split it"
            )
        return self._frame

    @trait
    def has_prox(self) -> bool:
        return self._frame is not None

    @trait
    def strong_convexity(self) -> float:
        frame = self._frame
        return frame.nu * self.inner.strong_convexity if frame and frame.is_basis else 0.0

    @trait
    def smoothness(self) -> float:
        outer, A = self.inner.smoothness, self.operator
        if outer in (0, math.inf):
            return outer
        if self._frame:
            return outer * self._frame.nu
        return outer * norm_bound(A, zeros(A.in_shape, template(self))) ** 2

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return bool(self._frame and self._frame.is_basis and self.inner.conjugate.has_gradient)

    @checked
    def __call__(self, x: Vector) -> float:
        image = self.operator.apply(x)
        if self._frame is None or self.is_finite:
            return self.inner(image)
        return value_near(self.inner, image, self._rounding(x) * norm(x * self._columns(x)))

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.operator.adjoint(self.inner.gradient(self.operator.apply(x)))

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        A, nu = self.operator, self._required_frame().nu
        Ax = A.apply(x)
        target = self.inner.prox(Ax, _one_step(self, step) * nu)
        if self._loses_nothing(x, Ax):
            return A.adjoint(target) / nu
        x = x + A.adjoint(target - Ax) / nu
        # From far away, the first pass misses dom f by more than the result's own rounding.
        return x if self.is_finite else x + A.adjoint(target - A.apply(x)) / nu

    @checked
    def conjugate_value(self, y: Vector) -> float:
        coefficients = self._coefficients(y)
        error = self._rounding(y) * norm(y) / math.sqrt(self._required_frame().nu)
        value = value_near(self.inner.conjugate, coefficients, error)
        return value if self._spans(coefficients, y) else math.inf

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        step = _one_step(self, step) / self._required_frame().nu
        return self.operator.adjoint(self.inner.conjugate_prox(self._coefficients(y), step))

    def conjugate_gradient(self, y: Vector) -> Vector:
        if not self._required_frame().is_basis:
            return ProxFunction.conjugate_gradient(self, y)
        point = self.inner.conjugate_gradient(self._coefficients(y))
        return self.operator.adjoint(point) / self._required_frame().nu

    def domain_scale(self, x: Vector) -> float:
        scale = self.inner.domain_scale(self.operator.apply(x))
        # The inner function does not allow for A's rounding, so a scale of 0 is checked.
        return search_scale(self, x) if self._frame and not scale else scale

    def conjugate_scale(self, y: Vector) -> float:
        if self._frame is None:
            return 1.0
        coefficients = self._coefficients(y)
        if not self._spans(coefficients, y):
            return 0.0
        return self.inner.conjugate_scale(coefficients) or search_scale(self.conjugate, y)

    def domain_bounds(self, x: Array) -> Bounds | None:
        return ProxFunction.domain_bounds(self, x)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return ProxFunction.conjugate_bounds(self, y)

    def infimum(self, x: Vector) -> float:
        return self.inner.infimum(self.operator.apply(x))

    def kernel(self) -> Kernel | None:
        return None

    def quadratic_form(self) -> Any:
        return pulled_back(self.inner.quadratic_form(), self.operator)

    def summands(self) -> Sequence[Summand]:
        A = self.operator
        return [(h, A if B is None else B @ A) for h, B in self.inner.summands()]

    def for_shape(self, shape: Shape) -> ProxFunction:
        return self

    def _rounding(self, x: Vector) -> float:
        """The relative error of a round trip through A and A*."""
        return slack(x) + 4 * self._required_frame().defect

    def _coefficients(self, y: Vector) -> Vector:
        return self.operator.apply(y) / self._required_frame().nu

    def _loses_nothing(self, x: Vector, Ax: Vector) -> bool:
        """Whether A*Ax = νx. A basis of the real vectors may drop an imaginary part."""
        return self._required_frame().is_basis and is_complex(Ax) >= is_complex(x)

    def _spans(self, coefficients: Vector, y: Vector) -> bool:
        """Whether A* of the coefficients is y up to rounding, so that y is in the range of A*."""
        if self._loses_nothing(y, coefficients):
            return True
        columns = blockwise(_without_zeros, self._columns(y))
        miss = (self.operator.adjoint(coefficients) - y) / columns
        return norm(miss) <= 2 * self._rounding(y) * norm(y / columns)

    def _columns(self, x: Vector) -> Any:
        """The rough lengths of A's columns, so that each entry's error has its own scale."""
        frame = self._required_frame()
        return math.sqrt(frame.nu) if frame.is_basis else self._column_lengths.value(x, self._probe)

    def _probe(self, x: Vector) -> Vector:
        A, generator = self.operator, np.random.default_rng(0)
        image, squares = A.apply(x), zeros(A.in_shape, x)
        for _ in range(_COLUMN_PROBES):
            squares = squares + blockwise(squared, A.adjoint(random_like(image, generator)))
        return blockwise(lambda leaf: (leaf / _COLUMN_PROBES) ** 0.5, squares)

    def __repr__(self) -> str:
        return f"({self.inner!r} @ {self.operator!r})"


def _without_zeros(lengths: Array) -> Array:
    return namespace(lengths).where(lengths == 0, max_norm(lengths) or 1.0, lengths)


def _one_step(f: ProxFunction, step: StepLength) -> StepLength:
    if isinstance(step, Blocks):
        raise ValueError(f"{f!r} mixes its blocks, so step must be one number")
    return step
