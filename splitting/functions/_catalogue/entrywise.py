"""Array operations that the catalogue shares.

Those that return arrays never read an array's values on the host, and have finite derivatives.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from splitting._core.arrays import (
    as_float,
    dtype_like,
    inner,
    is_complex,
    like,
    namespace,
    number,
    widen,
)
from splitting._core.blocks import Array, Blocks, Vector, leaves
from splitting._core.validation import checked_data
from splitting.functions._base import Method, ProxFunction, checked
from splitting.functions._kernel import Kernel

Axes = tuple[int, ...] | None
"""The axes along which a group extends: `()` for single entries, None for the whole array."""

_LONG_SUM = 32
_OVER_BLOCKS: dict[str, Callable[[Any], Any]] = {
    "__call__": sum,
    "conjugate_value": sum,
    "domain_scale": min,
    "conjugate_scale": min,
}


def on_arrays(method: Method) -> Method:
    """`checked`, for a method written for one array, which must be real if `_real_only` is set.

    A function that separates and holds no arrays extends to `Blocks`, as the sum over them.
    """
    of_array, combine = checked(method), _OVER_BLOCKS.get(method.__name__, Blocks)

    @functools.wraps(method)
    def wrapper(self: ProxFunction, x: Any, *rest: Any, **named: Any) -> Any:
        if isinstance(x, Blocks):
            if self.coupled_axes is None or self.shape is not None:
                raise TypeError(f"{self!r} takes one array, not {len(x)} blocks: use SeparableSum")
            steps = [per_block(step, len(x)) for step in (*rest, *named.values())]
            return combine(wrapper(self, *block) for block in zip(x, *steps, strict=True))
        if getattr(self, "_real_only", False) and is_complex(as_float(x)):
            raise TypeError(f"{self!r} is defined on real arrays, but the argument is complex")
        return of_array(self, x, *rest, **named)

    return cast(Method, wrapper)


def per_block(step: Any, count: int) -> tuple[Any, ...]:
    if not isinstance(step, Blocks):
        return (step,) * count
    if len(step) != count:
        raise ValueError(f"step has {len(step)} blocks, but the argument has {count}")
    return step


def checked_size(name: str, value: Any, *, positive: bool = False, scalar: bool = True) -> Any:
    """A radius or a width. A 0-d array stays one, since it may carry a derivative."""
    value = checked_data(name, value, nonnegative=True)
    if scalar and getattr(value, "ndim", 0) > 0:
        raise ValueError(f"{name} must be a number, got an array of shape {tuple(value.shape)}")
    if positive and smallest(value) == 0:
        raise ValueError(f"{name} must be positive, but has the value 0")
    return value


def checked_axes(axis: Any) -> tuple[int, ...]:
    axes = tuple(axis) if isinstance(axis, tuple | list) else (axis,)
    if not all(isinstance(a, int | np.integer) for a in axes):
        raise TypeError(f"axis must be an integer or a tuple of integers, got {axis!r}")
    if not axes or len(set(axes)) < len(axes):
        raise ValueError(f"axis must name one or more distinct axes, got {axis!r}")
    return tuple(map(int, axes))


def require_axes(axes: tuple[int, ...], x: Array) -> None:
    if len({a % x.ndim for a in axes if -x.ndim <= a < x.ndim}) < len(axes):
        raise ValueError(f"axis={axes} does not fit an argument of shape {tuple(x.shape)}")


def is_number(value: Any, number: float) -> bool:
    """Whether a parameter is this Python number, so that a pass over an array can be saved."""
    return type(value) is float and value == number


def describe(f: ProxFunction, **parameters: tuple[Any, Any]) -> str:
    """The call that made f, from pairs (value, default). Defaults are left out."""
    given = (f"{k}={brief(v)}" for k, (v, usual) in parameters.items() if not is_number(v, usual))
    return f"{type(f).__name__}({', '.join(given)})"


def brief(value: Any) -> str:
    if isinstance(value, tuple):
        return (
            "<blocks>" if isinstance(value, Blocks) else str(value[0] if len(value) == 1 else value)
        )
    if isinstance(value, int | float | complex):
        return f"{value:g}"
    return f"<{'×'.join(map(str, value.shape))} array>" if value.ndim else "<0-d array>"


def real_kernel(scalar: Any, axes: Axes = ()) -> Kernel | None:
    """The kernel, unless a parameter is complex or a group is the whole array."""
    if axes is None or any(not isinstance(p, tuple) and is_complex(p) for p in scalar):
        return None
    return Kernel(scalar, axes)


def largest(x: Any) -> float:
    return x if isinstance(x, float) else number(namespace(x).max(as_float(x)))


def smallest(x: Any) -> float:
    return x if isinstance(x, float) else number(namespace(x).min(as_float(x)))


def max_norm(x: Vector) -> float:
    return max(largest(abs(leaf)) for leaf in leaves(x))


def everywhere(condition: Array) -> bool:
    return bool(namespace(condition).all(condition))


def indicator(inside: Any) -> float:
    """0 if the condition holds everywhere, and ∞ otherwise."""
    return 0.0 if (inside if isinstance(inside, bool) else everywhere(inside)) else math.inf


def narrow(wide: Array, x: Array) -> Array:
    """A real result of double precision in x's, even if NumPy has made a scalar of it."""
    return namespace(x).astype(wide, dtype_like(x), copy=False)


def spread(value: Any, x: Array) -> Array:
    """A parameter as an array of x's shape and precision."""
    value = like(value, x)
    return value if getattr(value, "ndim", 0) else namespace(x).zeros_like(x) + value


def pairing(value: Any, x: Array) -> float:
    """Re⟨value, x⟩ for a parameter, which may be one number for all entries."""
    return 0.0 if is_number(value, 0) else inner(spread(value, x), x)


def minus(x: Array, value: Any, times: Any = 1.0) -> Array:
    """x − times·value for a parameter."""
    if is_number(value, 0):
        return x
    return x - like(value, x) if is_number(times, 1) else x - times * like(value, x)


def at_least(x: Array, bound: Any) -> Array:
    xp = namespace(x)
    return np.maximum(x, bound) if xp is np else xp.where(x < bound, bound, x)


def at_most(x: Array, bound: Any) -> Array:
    xp = namespace(x)
    return np.minimum(x, bound) if xp is np else xp.where(x > bound, bound, x)


def clip(x: Array, lower: Any, upper: Any) -> Array:
    return x.clip(lower, upper) if type(x) is np.ndarray else at_most(at_least(x, lower), upper)


def nonzero(x: Array) -> Array:
    """x with ones for its zeros: a safe divisor wherever the quotient at 0 does not matter."""
    return namespace(x).where(x == 0, 1.0, x)


def root(x: Array) -> Array:
    """√x, with the derivative 0 at 0."""
    xp = namespace(x)
    return np.sqrt(x) if xp is np else xp.where(x == 0, 0.0, xp.sqrt(nonzero(x)))


def squared(x: Array) -> Array:
    """|x|², entry by entry."""
    xp = namespace(x)
    return xp.real(x) ** 2 + xp.imag(x) ** 2 if is_complex(x) else x * x


def length(x: Array, axes: Axes) -> Array:
    """The Euclidean length of each group, in a shape that broadcasts against x."""
    if axes == ():
        return abs(x)
    if axes is not None:
        require_axes(axes, x)
    # A long sum in single precision would err by more than the slack that indicators allow.
    if axes is None or math.prod(x.shape[a] for a in axes) > _LONG_SUM:
        return narrow(root(namespace(x).sum(squared(widen(x)), axis=axes, keepdims=True)), x)
    return root(namespace(x).sum(squared(x), axis=axes, keepdims=True))


def project(x: Array, radius: Any, axes: Axes = ()) -> Array:
    """Each group of x, shortened to the radius if it is longer."""
    if axes == () and not is_complex(x):
        return clip(x, -radius, radius)
    xp, size = namespace(x), length(x, axes)
    if xp is np and type(radius) is float and radius > 1e-30:
        return x * (radius / np.maximum(size, radius))
    outside = size > radius
    return x * xp.where(outside, radius / xp.where(outside, size, 1.0), 1.0)


def shrink(x: Array, amount: Any, axes: Axes = ()) -> Array:
    """Each group of x, shortened by the amount, or to zero."""
    return x - project(x, amount, axes)


def ball_scale(size: Array, radius: Any) -> float:
    """The largest s ≤ 1 with s·size ≤ radius everywhere."""
    if isinstance(radius, float):
        top = largest(size)
        return radius / top if top > radius else 1.0
    xp, outside = namespace(size), size > radius
    return smallest(xp.where(outside, radius / xp.where(outside, size, 1.0), 1.0))
