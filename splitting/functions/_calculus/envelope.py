"""The Moreau envelope."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from splitting._core.arrays import inner, number
from splitting._core.blocks import Array, Vector
from splitting._core.caching import trait
from splitting.functions._base import Bounds, ProxFunction, StepLength, Summand
from splitting.functions._bounds import UNBOUNDED
from splitting.functions._calculus.forms import is_diagonal
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._calculus.scaling import parenthesised
from splitting.functions._checked import checked
from splitting.functions._conjugate import reciprocal
from splitting.functions._kernel import ONE, Kernel


class EnvelopeKernel(NamedTuple):
    inner: Any
    width: Any

    def prox(self, v: float, step: float) -> Any:
        reach = self.width + step
        return (self.width * v + step * self.inner.prox(v, reach)) * (ONE / reach)

    def conjugate_prox(self, v: float, step: float) -> Any:
        damping = ONE / (ONE + step * self.width)
        return self.inner.conjugate_prox(v * damping, step * damping)

    def value(self, v: float, slack: float) -> Any:
        point = self.inner.prox(v, self.width)
        return self.inner.value(point, slack) + (v - point) ** 2 * (0.5 / self.width)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.inner.conjugate_value(v, slack) + 0.5 * self.width * v * v

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v)


class Envelope(Forwarding, keep_facts=True):
    """min f + ‖· − x‖²/(2μ). Its conjugate is f* + ½μ‖·‖²."""

    is_indicator = is_homogeneous = False

    def __init__(self, inner: ProxFunction, width: float) -> None:
        super().__init__(inner)
        self.width = width

    @trait
    def strong_convexity(self) -> float:
        return 1 / (reciprocal(self.inner.strong_convexity) + self.width)

    @trait
    def smoothness(self) -> float:
        return 1 / (reciprocal(self.inner.smoothness) + self.width)

    @checked
    def __call__(self, x: Vector) -> float:
        point = self.inner.prox(x, self.width)
        return number(self.inner(point)) + inner(x - point, x - point) / (2 * self.width)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        reach = step + self.width
        return (x * self.width + self.inner.prox(x, reach) * step) / reach

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.inner.conjugate_prox(x / self.width, 1 / self.width)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        return self.inner.conjugate_value(y) + self.width * inner(y, y) / 2

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        damping = step * self.width + 1
        return self.inner.conjugate_prox(y / damping, step / damping)

    def kernel(self) -> Kernel | None:
        kernel = self.inner.kernel()
        return kernel and Kernel(EnvelopeKernel(kernel.scalar, self.width), kernel.axes)

    @trait
    def is_finite(self) -> bool:
        return True

    @trait
    def has_gradient(self) -> bool:
        return True

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y) + y * self.width

    def domain_scale(self, x: Vector) -> float:
        return 1.0

    def domain_bounds(self, x: Array) -> Bounds | None:
        return UNBOUNDED

    def quadratic_form(self) -> Any:
        form = self.inner.quadratic_form()
        return form / (1 + self.width * form) if is_diagonal(form) else None

    def summands(self) -> Sequence[Summand]:
        return [(self, None)]

    def __repr__(self) -> str:
        return f"{parenthesised(self.inner)}.envelope({self.width:g})"
