"""The rules that change one function: scaling, shifting and the Moreau envelope."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from splitting._core.arrays import inner, number, zeros, zeros_like
from splitting._core.blocks import Blocks, Vector
from splitting._core.caching import trait
from splitting.functions._base import ProxFunction, StepLength, Summand, checked, reciprocal
from splitting.functions._calculus.forms import (
    is_diagonal,
    scaled_form,
    template,
)
from splitting.functions._calculus.forwarding import Forwarding, agreed_shape, cast_for, is_whole
from splitting.functions._calculus.kernels import EnvelopeKernel, ScaledKernel, ShiftedKernel
from splitting.functions._catalogue.entrywise import brief, real_kernel
from splitting.functions._domain import search_scale, value_at_difference
from splitting.functions._kernel import Kernel


class Scaled(Forwarding, keep_facts=True):
    """c·f for c > 0. Its conjugate is c·f*(y/c)."""

    def __init__(self, inner: ProxFunction, factor: Any) -> None:
        super().__init__(inner)
        self.factor = factor

    @property
    def _number(self) -> float:
        """The factor as it is now: an optimiser may update an array in place."""
        return self.factor if isinstance(self.factor, float) else float(self.factor.item())

    @trait
    def strong_convexity(self) -> float:
        return self._number * self.inner.strong_convexity

    @trait
    def smoothness(self) -> float:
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

    def quadratic_form(self) -> Any:
        return scaled_form(self.inner.quadratic_form(), self._number)

    def summands(self) -> Sequence[Summand]:
        if is_whole(summands := self.inner.summands()):
            return [(self, None)]
        return [(h * self.factor, A) for h, A in summands]

    def _inner_operator(self) -> Any:
        return self.inner._inner_operator()

    def __repr__(self) -> str:
        return f"{self._number:g} * {self.inner!r}"


class Shifted(Forwarding, keep_facts=True):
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

    def summands(self) -> Sequence[Summand]:
        if is_whole(summands := self.inner.summands()):
            return [(self, None)]
        return [(h.shifted(self.center if A is None else self._image(A)), A) for h, A in summands]

    def _image(self, A: Any) -> Vector:
        origin = zeros(A.in_shape, template(self, A))
        return A.apply(origin + cast_for(self.center, origin))

    def __repr__(self) -> str:
        return f"{_grouped(self.inner)}.shifted({brief(self.center)})"


class Envelope(Forwarding, keep_facts=True):
    """min f + ‖· − x‖²/(2μ). Its conjugate is f* + ½μ‖·‖²."""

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

    def quadratic_form(self) -> Any:
        form = self.inner.quadratic_form()
        return form / (1 + self.width * form) if is_diagonal(form) else None

    def summands(self) -> Sequence[Summand]:
        return [(self, None)]

    def __repr__(self) -> str:
        return f"{_grouped(self.inner)}.envelope({self.width:g})"


def _grouped(f: ProxFunction) -> str:
    return f"({f!r})" if isinstance(f, Scaled) else repr(f)
