"""The rules that change one function: scaling, shifting and the Moreau envelope."""

from __future__ import annotations

from typing import Any

from splitting._core.arrays import inner, number, zeros_like
from splitting._core.blocks import Blocks, Vector
from splitting.functions._base import ProxFunction, StepLength, checked, reciprocal
from splitting.functions._calculus.forwarding import Rule, agreed_shape, cast_for
from splitting.functions._calculus.kernels import EnvelopeKernel, ScaledKernel, ShiftedKernel
from splitting.functions._catalogue.entrywise import brief, real_kernel
from splitting.functions._domain import search_scale, value_at_difference
from splitting.functions._kernel import Kernel


class Scaled(Rule):
    """c·f for c > 0. Its conjugate is c·f*(y/c)."""

    def __init__(self, inner: ProxFunction, factor: Any) -> None:
        super().__init__(inner)
        self.factor = factor

    @property
    def _number(self) -> float:
        """The factor as it is now: an optimiser may update an array in place."""
        return self.factor if isinstance(self.factor, float) else float(self.factor.item())

    @property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return self._number * self.inner.strong_convexity

    @property
    def smoothness(self) -> float:  # type: ignore[override]
        return self._number * self.inner.smoothness

    @checked
    def __call__(self, x: Vector) -> float:
        return self._number * self.inner(x)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self.inner.prox(x, step * cast_for(self.factor, x))

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.inner.gradient(x) * cast_for(self.factor, x)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        return self._number * self.inner.conjugate_value(y / self._number)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        factor = cast_for(self.factor, y)
        return self.inner.conjugate_prox(y / factor, step / factor) * factor

    def kernel(self) -> Kernel | None:
        kernel = self.inner.kernel()
        return kernel and Kernel(ScaledKernel(kernel.scalar, self._number), kernel.axes)

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y / cast_for(self.factor, y))

    def conjugate_scale(self, y: Vector) -> float:
        return self.inner.conjugate_scale(y / self._number)

    def infimum(self, x: Vector) -> float:
        return self._number * self.inner.infimum(x)

    def _inner_operator(self) -> Any:
        return self.inner._inner_operator()

    def __repr__(self) -> str:
        return f"{self._number:g} * {self.inner!r}"


class Shifted(Rule):
    """f(x − c). Its conjugate is f*(y) + Re⟨c, y⟩."""

    def __init__(self, inner: ProxFunction, center: Any) -> None:
        super().__init__(inner)
        self.center = center
        if isinstance(center, Blocks) or getattr(center, "ndim", 0) > 0:
            self.shape = agreed_shape(inner, "center", tuple(center.shape))

    @checked
    def __call__(self, x: Vector) -> float:
        return value_at_difference(self.inner, x, cast_for(self.center, x))

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        center = cast_for(self.center, x)
        return self.inner.prox(x - center, step) + center

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.inner.gradient(x - cast_for(self.center, x))

    @checked
    def conjugate_value(self, y: Vector) -> float:
        return self.inner.conjugate_value(y) + inner(zeros_like(y) + cast_for(self.center, y), y)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        center = cast_for(self.center, y)
        move = center * step if isinstance(center, Blocks) else step * center
        return self.inner.conjugate_prox(y - move, step)

    def kernel(self) -> Kernel | None:
        kernel = self.inner.kernel()
        if kernel is None or kernel.axes or isinstance(self.center, Blocks):
            return None
        return real_kernel(ShiftedKernel(kernel.scalar, self.center))

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y) + cast_for(self.center, y)

    def domain_scale(self, x: Vector) -> float:
        return search_scale(self, x)

    def __repr__(self) -> str:
        return f"{_grouped(self.inner)}.shifted({brief(self.center)})"


class Envelope(Rule):
    """min f + ‖· − x‖²/(2μ). Its conjugate is f* + ½μ‖·‖²."""

    def __init__(self, inner: ProxFunction, width: float) -> None:
        super().__init__(inner)
        self.width = width

    @property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return 1 / (reciprocal(self.inner.strong_convexity) + self.width)

    @property
    def smoothness(self) -> float:  # type: ignore[override]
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

    @property
    def is_finite(self) -> bool:
        return True

    @property
    def has_gradient(self) -> bool:
        return True

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y) + y * self.width

    def domain_scale(self, x: Vector) -> float:
        return 1.0

    def __repr__(self) -> str:
        return f"{_grouped(self.inner)}.envelope({self.width:g})"


def _grouped(f: ProxFunction) -> str:
    return f"({f!r})" if isinstance(f, Scaled) else repr(f)
