"""A function seen through a change of coordinates, as PyProximal's flat vectors require."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import library, namespace
from splitting._core.blocks import Array, Blocks, Shape, Vector, blockwise, is_product, size
from splitting._core.caching import trait
from splitting._core.flat import flatten, unflatten
from splitting.functions._base import Bounds, ProxFunction, StepLength, Summand
from splitting.functions._bounds import times
from splitting.functions._calculus.forwarding import Forwarding, is_whole
from splitting.functions._checked import checked
from splitting.functions._kernel import Kernel, map_arrays
from splitting.operators import LinearOperator, as_operator


class View(Forwarding):
    """x ↦ f(Ux), where U reshapes x.

    The summands and the quadratic form are reshaped with it, once the shape of x is known.
    """

    def _reshaped_part(self) -> ProxFunction:
        return self.inner

    def _around_term(self, h: ProxFunction) -> ProxFunction:
        return self._around(h)

    def summands(self) -> Sequence[Summand]:
        shape, terms = self.shape, self._reshaped_part().summands()
        shapes = [shape, *(A.in_shape for _, A in terms if A)]
        if is_whole(terms) or any(s is None or is_product(s) for s in shapes):
            return [(self, None)]
        return [
            (self._around_term(h), None) if A is None else (h, as_operator(A, in_shape=shape))
            for h, A in terms
        ]

    def quadratic_form(self) -> Any:
        shape, form = self.shape, self._reshaped_part().quadratic_form()
        if not isinstance(form, LinearOperator) and not getattr(form, "ndim", 0):
            return None if isinstance(form, Blocks) else form
        if shape is None or is_product(shape):
            return None
        if not isinstance(form, LinearOperator):
            return form.reshape(shape)
        fits = not is_product(form.in_shape)
        return as_operator(form, in_shape=shape, out_shape=shape) if fits else None


class Flattened(View, keep_facts=True):
    """A function of flat vectors, applied to arrays of any shape and to `Blocks` of them.

    With `keeps_axes`, the function reads the axes of its argument, and only `Blocks` are flattened.
    """

    _needs_numpy = True

    def __init__(self, inner: ProxFunction, source: Any, *, keeps_axes: bool = False) -> None:
        super().__init__(inner)
        kind = type(source)
        self._name = f"{kind.__module__.partition('.')[0]}.{kind.__name__}"
        self._keeps_axes = keeps_axes

    def for_shape(self, shape: Shape) -> ProxFunction:
        """This function for one shape, in which its data and groups find their places."""
        self._require_size(shape)
        twin = copy.copy(self)
        twin.shape = shape
        return twin

    @trait
    def coupled_axes(self) -> tuple[int, ...] | None:
        inner, shape = self.inner, self.shape
        if shape is None:  # its data must not be taken for those of each block
            return () if inner.coupled_axes == () and inner.shape is None else None
        if isinstance(inner, Reshaped) and inner.inner_shape in (shape, (*shape[:1], -1)):
            return inner.inner.coupled_axes
        return () if inner.coupled_axes == () else None

    def _reshaped_part(self) -> ProxFunction:
        """The inner function, past a reshaping that only undoes the flattening."""
        inner = self.inner
        undoes = isinstance(inner, Reshaped) and inner.inner_shape == self.shape
        return inner.inner if isinstance(inner, Reshaped) and undoes else inner

    def _around_term(self, h: ProxFunction) -> ProxFunction:
        if self._reshaped_part() is not self.inner:
            return h
        twin = copy.copy(self)
        twin.inner, twin._name = h, repr(h)
        return twin

    def _require_size(self, shape: Shape) -> None:
        if self.inner.shape is not None and size(self.inner.shape) != size(shape):
            raise ValueError(
                f"{self!r} takes {size(self.inner.shape)} entries, but the argument has "
                f"{size(shape)}, in shape {shape}"
            )

    def _inward(self, x: Vector) -> Array:
        if not (type(x) is np.ndarray and x.shape == self.shape):
            if namespace(x) is not np:
                found = library(x)
                raise TypeError(f"{self!r} works on NumPy arrays, but was given a {found} vector")
            self._require_size(x.shape)
        return x if self._keeps_axes and not isinstance(x, Blocks) else flatten(x)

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
        if (kernel := inner.kernel()) is None:
            return None
        return Kernel(map_arrays(lambda a: a.reshape(self.shape), kernel.scalar), kernel.axes)

    def __repr__(self) -> str:
        return self._name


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


class Partitioned(Forwarding):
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


class Dilated(Forwarding, keep_facts=True):
    """x ↦ f(ax), for a real a ≠ 0."""

    def __init__(self, inner: ProxFunction, a: float) -> None:
        if a == 0 or not math.isfinite(a):
            raise ValueError(f"a precomposition's factor must be finite and non-zero, got {a}")
        super().__init__(inner)
        self.a, self.shape = a, inner.shape

    @trait
    def strong_convexity(self) -> float:
        return self.a**2 * self.inner.strong_convexity

    @trait
    def smoothness(self) -> float:
        return self.a**2 * self.inner.smoothness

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

    def domain_bounds(self, x: Array) -> Bounds | None:
        return times(self.inner.domain_bounds(x), 1 / self.a)

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        return times(self.inner.conjugate_bounds(y), self.a)

    def conjugate_scale(self, y: Array) -> float:
        return self.inner.conjugate_scale(y / self.a)

    @checked
    def conjugate_gradient(self, y: Array) -> Array:
        return self.inner.conjugate_gradient(y / self.a) / self.a

    def quadratic_form(self) -> Any:
        form = self.inner.quadratic_form()
        return None if form is None else self.a**2 * form

    def summands(self) -> Sequence[Summand]:
        if is_whole(terms := self.inner.summands()):
            return [(self, None)]
        return [(Dilated(h, self.a), None) if A is None else (h, self.a * A) for h, A in terms]
