"""A function seen through a change of coordinates, as PyProximal's flat vectors require."""

from __future__ import annotations

import copy
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import library, namespace
from splitting._core.blocks import Array, Blocks, Shape, Vector, blockwise, is_product, size
from splitting._core.flat import flatten, unflatten
from splitting.functions._base import ProxFunction, StepLength, checked
from splitting.functions._kernel import Kernel


class View(ProxFunction):
    """x ↦ f(Ux), where U only rearranges the entries of x. Every property of f carries over."""

    is_tested = True

    def __init__(self, inner: ProxFunction) -> None:
        self.inner = inner
        self.coupled_axes = () if inner.coupled_axes == () else None

    def _inward(self, x: Vector) -> Vector:
        """Ux."""
        return x

    def _outward(self, u: Vector, x: Vector) -> Vector:
        """U*u, in the shape of x."""
        return u

    def _inner_step(self, step: StepLength, x: Vector) -> StepLength:
        return step if isinstance(step, float) else self._inward(step)

    @checked
    def __call__(self, x: Vector) -> float:
        return self.inner(self._inward(x))

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self._outward(self.inner.prox(self._inward(x), self._inner_step(step, x)), x)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        u = self.inner.conjugate_prox(self._inward(y), self._inner_step(step, y))
        return self._outward(u, y)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        return self.inner.conjugate_value(self._inward(y))

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self._outward(self.inner.gradient(self._inward(x)), x)

    # These are read late, since they may take a factorisation or an estimate of a norm.
    @functools.cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return self.inner.strong_convexity

    @functools.cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return self.inner.smoothness

    @functools.cached_property
    def has_exact_prox(self) -> bool:  # type: ignore[override]
        return self.inner.has_exact_prox

    @property
    def has_prox(self) -> bool:
        return self.inner.has_prox

    @property
    def has_gradient(self) -> bool:
        return self.inner.has_gradient

    def domain_scale(self, x: Vector) -> float:
        return self.inner.domain_scale(self._inward(x))

    def conjugate_scale(self, y: Vector) -> float:
        return self.inner.conjugate_scale(self._inward(y))

    def infimum(self, x: Vector) -> float:
        return self.inner.infimum(self._inward(x))

    def __repr__(self) -> str:
        return repr(self.inner)


class Flattened(View, keep_facts=True):
    """A function of flat vectors, applied to arrays of any shape and to `Blocks` of them."""

    _needs_numpy = True

    def __init__(self, inner: ProxFunction, source: Any) -> None:
        super().__init__(inner)
        kind = type(source)
        self._name = f"{kind.__module__.partition('.')[0]}.{kind.__name__}"
        if inner.shape is not None:
            self.coupled_axes = None  # its data must not be taken for those of each block

    def for_shape(self, shape: Shape) -> ProxFunction:
        """This function for one shape, in which its data and groups find their places."""
        self._require_size(shape)
        twin, inner = copy.copy(self), self.inner
        twin.shape = shape
        if inner.coupled_axes == ():
            twin.coupled_axes = ()
        elif isinstance(inner, Reshaped) and inner.inner_shape == (*shape[:1], -1):
            twin.coupled_axes = inner.inner.coupled_axes
        return twin

    def _inner_operator(self) -> Any:
        return self.inner._inner_operator() if self.shape == self.inner.shape else None

    def _require_size(self, shape: Shape) -> None:
        if self.inner.shape is not None and self.inner.shape[0] != size(shape):
            raise ValueError(
                f"{self!r} takes {self.inner.shape[0]} entries, but the argument has "
                f"{size(shape)}, in shape {shape}"
            )

    def _inward(self, x: Vector) -> Array:
        if type(x) is np.ndarray and x.shape == self.shape:
            return x.ravel()
        if namespace(x) is not np:
            raise TypeError(f"{self!r} works on NumPy arrays, but was given a {library(x)} vector")
        self._require_size(x.shape)
        return flatten(x)

    def _outward(self, u: Array, x: Vector) -> Vector:
        return u if u.shape == x.shape else unflatten(u, x.shape)

    def _inner_step(self, step: StepLength, x: Vector) -> StepLength:
        if not isinstance(step, Blocks):
            return step if isinstance(step, float) else self._inward(step)
        steps = flatten(blockwise(lambda s, leaf: np.broadcast_to(s, leaf.shape), step, x))
        return float(steps[0]) if np.all(steps == steps[0]) else steps

    def __call__(self, x: Vector) -> float:
        try:
            return super().__call__(x)
        except NotImplementedError:
            return math.nan

    def conjugate_value(self, y: Vector) -> float:
        value = super().conjugate_value(y)
        if math.isnan(value):
            raise NotImplementedError(f"the conjugate of {self!r} has no known value")
        return value

    def kernel(self) -> Kernel | None:
        if self.coupled_axes is None or is_product(self.shape or ()):
            return None
        inner = self.inner.inner if isinstance(self.inner, Reshaped) else self.inner
        kernel = inner.kernel()
        return kernel and Kernel(_with_arrays_in(self.shape, kernel.scalar), kernel.axes)

    def __repr__(self) -> str:
        return self._name


def _with_arrays_in(shape: Any, field: Any) -> Any:
    if isinstance(field, tuple):
        return type(field)(*(_with_arrays_in(shape, part) for part in field))
    return field.reshape(shape) if getattr(field, "ndim", 0) else field


class Reshaped(View):
    """A function of shaped vectors, applied to flat ones. One length may be −1."""

    def __init__(self, inner: ProxFunction, shape: Shape) -> None:
        super().__init__(inner)
        self.inner_shape = shape
        self.shape = None if -1 in shape else (size(shape),)

    def _inward(self, x: Array) -> Vector:
        if self.shape is None and x.size % (rows := -size(self.inner_shape)):
            raise ValueError(f"{self!r} takes {rows} components, which {x.size} entries cannot be")
        return unflatten(x, self.inner_shape)

    def _outward(self, u: Vector, x: Array) -> Array:
        return flatten(u)


class Partitioned(View):
    """A function of `Blocks`, applied to a flat vector that the index sets divide among them."""

    def __init__(self, inner: ProxFunction, parts: Sequence[Any]) -> None:
        super().__init__(inner)
        if np.ndim(parts[0]):
            length = sum(map(len, parts))
            if not np.array_equal(np.sort(np.concatenate(parts)), np.arange(length)):
                raise ValueError("the restrictions of a VStack must take each entry exactly once")
            self._parts = list(parts)
        else:
            ends = [0, *itertools.accumulate(map(int, parts))]
            length, self._parts = ends[-1], [slice(*pair) for pair in itertools.pairwise(ends)]
        self.shape = (length,)

    def _inward(self, x: Array) -> Blocks:
        return Blocks(x[part] for part in self._parts)

    def _outward(self, u: Blocks, x: Array) -> Array:
        result = np.empty(x.shape, np.result_type(*u))
        for part, block in zip(self._parts, u, strict=True):
            result[part] = block
        return result


class Dilated(View, keep_facts=True):
    """x ↦ f(ax), for a real a ≠ 0."""

    def __init__(self, inner: ProxFunction, a: float) -> None:
        if a == 0 or not math.isfinite(a):
            raise ValueError(f"a precomposition's factor must be finite and non-zero, got {a}")
        super().__init__(inner)
        self.a, self.shape = a, inner.shape
        self.strong_convexity *= a**2
        self.smoothness = inner.smoothness * a**2

    def _inward(self, x: Array) -> Array:
        return self.a * x

    def _outward(self, u: Array, x: Array) -> Array:
        return self.a * u

    @checked
    def prox(self, x: Array, step: StepLength) -> Array:
        return self.inner.prox(self.a * x, self.a**2 * step) / self.a

    @checked
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return self.a * self.inner.conjugate_prox(y / self.a, step / self.a**2)

    @checked
    def conjugate_value(self, y: Array) -> float:
        return self.inner.conjugate_value(y / self.a)

    def conjugate_scale(self, y: Array) -> float:
        return self.inner.conjugate_scale(y / self.a)
