"""The convex conjugate, as a function in its own right."""

from __future__ import annotations

import dataclasses
import math

from splitting._core.blocks import Array, Vector
from splitting._core.caching import trait
from splitting._core.inheritance import writes
from splitting.functions._base import Bounds, ProxFunction, StepLength
from splitting.functions._checked import checked
from splitting.functions._kernel import ConjugateKernel, Kernel


def reciprocal(factor: float) -> float:
    """1/factor on [0, ∞]: conjugation exchanges strong convexity and smoothness this way."""
    return math.inf if factor == 0 else 1 / factor


class Conjugate(ProxFunction):
    """f*(y) = sup ⟨y, ·⟩ − f."""

    is_tested = True

    def __init__(self, primal: ProxFunction) -> None:
        self.primal = primal
        self.shape, self.coupled_axes = primal.shape, primal.coupled_axes
        self.is_convex = primal.is_convex  # Moreau's identity holds only if f is convex

    @trait
    def has_exact_prox(self) -> bool:
        return self.primal.has_exact_prox

    @trait
    def strong_convexity(self) -> float:
        # An affine f has the indicator of a point as its conjugate. Any γ is true of it, so use 0.
        return 1 / self.primal.smoothness if self.primal.smoothness > 0 else 0.0

    @trait
    def smoothness(self) -> float:
        return reciprocal(self.primal.strong_convexity)

    @trait
    def is_indicator(self) -> bool:
        return self.primal.is_homogeneous

    @trait
    def is_homogeneous(self) -> bool:
        return self.primal.is_indicator

    @trait
    def is_absolute(self) -> bool:
        return self.primal.is_absolute

    @property
    def conjugate(self) -> ProxFunction:
        return self.primal

    @checked
    def __call__(self, x: Vector) -> float:
        return self.primal.conjugate_value(x)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self.primal.conjugate_prox(x, step)

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        return self.primal.prox(y, step)

    def conjugate_value(self, y: Vector) -> float:
        return self.primal(y)

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.primal.conjugate_gradient(x)

    def kernel(self) -> Kernel | None:
        kernel = self.primal.kernel()
        return kernel and dataclasses.replace(kernel, scalar=ConjugateKernel(kernel.scalar))

    @trait
    def has_prox(self) -> bool:
        return self.primal.has_prox

    @trait
    def has_gradient(self) -> bool:
        return self.smoothness < math.inf and writes(
            type(self.primal), ProxFunction, "conjugate_gradient"
        )

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.primal.gradient(y)

    def domain_scale(self, x: Vector) -> float:
        return self.primal.conjugate_scale(x)

    def conjugate_scale(self, y: Vector) -> float:
        return self.primal.domain_scale(y)

    def domain_bounds(self, x: Array) -> Bounds | None:
        return self.primal.conjugate_bounds(x)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return self.primal.domain_bounds(y)

    def __repr__(self) -> str:
        return f"{self.primal!r}*"
