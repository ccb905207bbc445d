"""The rule for c·f."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from splitting._core.blocks import Array, Vector
from splitting._core.caching import trait
from splitting.functions._base import Bounds, ProxFunction, StepLength, Summand
from splitting.functions._bounds import times
from splitting.functions._calculus.forms import is_diagonal, scaled_form
from splitting.functions._calculus.forwarding import Forwarding, cast_for, is_whole
from splitting.functions._checked import checked
from splitting.functions._kernel import ONE, Kernel


class ScaledKernel(NamedTuple):
    inner: Any
    factor: Any

    def prox(self, v: float, step: float) -> Any:
        return self.inner.prox(v, step * self.factor)

    def conjugate_prox(self, v: float, step: float) -> Any:
        inverse = ONE / self.factor
        return self.factor * self.inner.conjugate_prox(v * inverse, step * inverse)

    def value(self, v: float, slack: float) -> Any:
        return self.factor * self.inner.value(v, slack)

    def conjugate_value(self, v: float, slack: float) -> Any:
        return self.factor * self.inner.conjugate_value(v * (1.0 / self.factor), slack)

    def conjugate_scale(self, v: float) -> Any:
        return self.inner.conjugate_scale(v * (1.0 / self.factor))


class Scaled(Forwarding, keep_facts=True):
    """c·f for c > 0. Its conjugate is c·f*(y/c)."""

    def __init__(self, inner: ProxFunction, factor: Any) -> None:
        super().__init__(inner)
        self.factor = factor
        self._watch("the factor", factor, live=True)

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
        return kernel and replace(kernel, scalar=ScaledKernel(kernel.scalar, self._number))

    def conjugate_gradient(self, y: Vector) -> Vector:
        return self.inner.conjugate_gradient(y / cast_for(self.factor, y))

    def conjugate_scale(self, y: Vector) -> float:
        return self.inner.conjugate_scale(y / self._number)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return times(self.inner.conjugate_bounds(y), self._number)

    def infimum(self, x: Vector) -> float:
        return self._number * self.inner.infimum(x)

    def quadratic_form(self) -> Any:
        form = self.inner.quadratic_form()
        return scaled_form(form, self.factor if is_diagonal(form) else self._number)

    def summands(self) -> Sequence[Summand]:
        if is_whole(summands := self.inner.summands()):
            return [(self, None)]
        return [(h * self.factor, A) for h, A in summands]

    def __repr__(self) -> str:
        return f"{self._number:g} * {self.inner!r}"


def parenthesised(f: ProxFunction) -> str:
    """f as text, to which a method call can be appended."""
    return f"({f!r})" if isinstance(f, Scaled) else repr(f)
