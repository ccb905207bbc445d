"""The base of every function that is made from another."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

from splitting._core.arrays import is_array, like, zeros
from splitting._core.blocks import Array, Blocks, Shape, Vector, blockwise, leaves
from splitting._core.caching import Memo, trait
from splitting.functions._base import Bounds, ProxFunction, StepLength, Summand
from splitting.functions._checked import checked
from splitting.functions._conjugate import Conjugate
from splitting.functions._kernel import Kernel

F = TypeVar("F", bound=ProxFunction)


def function(candidate: Any) -> ProxFunction:
    """An operand as a `ProxFunction`."""
    if isinstance(candidate, ProxFunction):
        return candidate
    from splitting.functions._pyproximal.conversion import as_function

    return as_function(candidate)


def agreed_shape(f: ProxFunction, name: str, shape: Shape | None) -> Shape | None:
    if None not in (f.shape, shape) and f.shape != shape:
        raise ValueError(f"{f!r} takes shape {f.shape}, but {name} has shape {shape}")
    return shape if f.shape is None else f.shape


def cast_for(value: Any, x: Vector) -> Any:
    """`like`, for vectors of a product space too."""
    if type(value) is float:
        return value
    return blockwise(like, value, x) if isinstance(value, Blocks) else like(value, leaves(x)[0])


def step_times(step: StepLength, value: Any) -> Any:
    """step·value. `Blocks` stand on the left, so that it is their product that is used."""
    return value * step if isinstance(value, Blocks) else step * value


def fresh_copy(f: F) -> F:
    """A copy of f that shares its data, but nothing that was derived from them."""
    twin = copy.copy(f)
    vars(twin).update({k: copy.copy(v) for k, v in vars(f).items() if isinstance(v, Memo)})
    return twin


def is_whole(summands: Sequence[Summand]) -> bool:
    """Whether a function's summands are just one, with no operator."""
    return len(summands) == 1 and summands[0][1] is None


class Forwarding(ProxFunction):
    """x ↦ f(Ux) for a unitary U, by default the identity. Every trait and method is f's.

    A subclass that writes a value or a prox is declared with `keep_facts=True`, and must then
    rewrite each trait and method that it changes. It may assign a trait in its constructor.

    A subclass that rearranges the entries writes U as `_inward` and U* as `_outward`. What is tied
    to the arrangement (shape, groups, kernel, summands) is then its own to state.
    """

    is_tested = True

    def __init__(self, inner: ProxFunction) -> None:
        self.inner = inner
        self.shape = None if self._rearranges else inner.shape

    def _inward(self, x: Vector) -> Vector:
        """Ux."""
        return x

    def _outward(self, u: Vector, x: Vector) -> Vector:
        """U*u, in the shape of x."""
        return u

    def _inner_step(self, step: StepLength, x: Vector) -> StepLength:
        return step if isinstance(step, float) else self._inward(step)

    @property
    def _rearranges(self) -> bool:
        return type(self)._inward is not Forwarding._inward

    def _around(self, inner: ProxFunction) -> ProxFunction:
        """The same rule, applied to `inner.for_shape(…)`."""
        if inner is self.inner:
            return self
        twin = fresh_copy(self)
        twin.inner, twin.shape = inner, inner.shape if self.shape is None else self.shape
        return twin

    def __call__(self, x: Vector) -> float:
        return self.inner(self._inward(self._argument(x)))

    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self._moved_prox(x, step) if self._rearranges else self.inner.prox(x, step)

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        if self._rearranges:
            return self._moved_conjugate_prox(y, step)
        return self.inner.conjugate_prox(y, step)

    @checked
    def _argument(self, x: Vector) -> Vector:
        return x

    @checked
    def _moved_prox(self, x: Vector, step: StepLength) -> Vector:
        return self._outward(self.inner.prox(self._inward(x), self._inner_step(step, x)), x)

    @checked
    def _moved_conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        u = self.inner.conjugate_prox(self._inward(y), self._inner_step(step, y))
        return self._outward(u, y)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        return self.inner.conjugate_value(self._inward(y))

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self._outward(self.inner.gradient(self._inward(x)), x)

    @checked
    def conjugate_gradient(self, y: Vector) -> Vector:
        return self._outward(self.inner.conjugate_gradient(self._inward(y)), y)

    def domain_scale(self, x: Vector) -> float:
        return self.inner.domain_scale(self._inward(x))

    def conjugate_scale(self, y: Vector) -> float:
        return self.inner.conjugate_scale(self._inward(y))

    def domain_bounds(self, x: Array) -> Bounds | None:
        bounds = self.inner.domain_bounds(self._inward(x))
        return self._rearranged(bounds, x) or ProxFunction.domain_bounds(self, x)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        bounds = self.inner.conjugate_bounds(self._inward(y))
        return self._rearranged(bounds, y) or ProxFunction.conjugate_bounds(self, y)

    def _rearranged(self, bounds: Bounds | None, x: Array) -> Bounds | None:
        if bounds is None or not self._rearranges:
            return bounds
        origin = zeros(self._inward(x).shape, x)
        lower, upper = (self._outward(origin + end, x) if is_array(end) else end for end in bounds)
        return lower, upper

    def infimum(self, x: Vector) -> float:
        return self.inner.infimum(self._inward(x))

    def kernel(self) -> Kernel | None:
        return None if self._rearranges else self.inner.kernel()

    def quadratic_form(self) -> Any:
        form = self.inner.quadratic_form()
        return None if self._rearranges and not isinstance(form, int | float) else form

    def summands(self) -> Sequence[Summand]:
        if self._rearranges or is_whole(summands := self.inner.summands()):
            return [(self, None)]
        return summands

    def for_shape(self, shape: Shape) -> ProxFunction:
        return self if self._rearranges else self._around(self.inner.for_shape(shape))

    # The traits are read late, since they may take a factorisation or an estimate of a norm.
    @trait
    def strong_convexity(self) -> float:
        return self.inner.strong_convexity

    @trait
    def smoothness(self) -> float:
        return self.inner.smoothness

    @trait
    def coupled_axes(self) -> tuple[int, ...] | None:
        axes = self.inner.coupled_axes
        return None if self._rearranges and axes != () else axes

    @trait
    def is_convex(self) -> bool:
        return self.inner.is_convex

    @trait
    def is_indicator(self) -> bool:
        return self.inner.is_indicator

    @trait
    def is_homogeneous(self) -> bool:
        return self.inner.is_homogeneous

    @trait
    def is_absolute(self) -> bool:
        return self.inner.is_absolute

    @trait
    def is_finite(self) -> bool:
        return self.inner.is_finite

    @trait
    def has_prox(self) -> bool:
        return self.inner.has_prox

    @trait
    def has_exact_prox(self) -> bool:
        return self.inner.has_exact_prox

    @trait
    def has_gradient(self) -> bool:
        return self.inner.has_gradient

    @trait
    def _has_conjugate_gradient(self) -> bool:
        return self.inner.conjugate.has_gradient

    @property
    def conjugate(self) -> ProxFunction:
        return RuleConjugate(self)

    def __repr__(self) -> str:
        return repr(self.inner)


class RuleConjugate(Conjugate):
    """The conjugate of a rule's result. Whether it has a gradient depends on the operands."""

    primal: Any

    @trait
    def has_gradient(self) -> bool:
        return bool(self.primal._has_conjugate_gradient)

    def for_shape(self, shape: Shape) -> ProxFunction:
        primal: ProxFunction = self.primal.for_shape(shape)
        return self if primal is self.primal else primal.conjugate
