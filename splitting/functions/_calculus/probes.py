"""What the calculus learns about a function by calling it, so that no rule asks for its class."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from splitting._core.arrays import (
    as_float,
    from_numpy,
    is_complex,
    namespace,
    number,
    random_like,
    slack,
    widen,
    zeros,
)
from splitting._core.blocks import Array, Blocks, Shape, Vector, is_product, leaves
from splitting._core.caching import Memo, is_traced
from splitting._core.pieces import all_tested, arrays_in
from splitting.functions._base import ProxFunction
from splitting.functions._catalogue._entries import everywhere
from splitting.functions._domain import nearest

T = TypeVar("T")

VANISHING = 2.0**-156
"""A step at which a prox is the projection onto the domain, in double precision."""

_GENERIC_SHAPES = (5,), (4, 4), (3, 4, 4), (2, 3, 3, 3), (2, 2, 3, 2, 2)


class PerShape(Memo):
    """A `Memo` of values that follow from some pieces, and depend on the argument's shape too."""

    def __init__(self, *pieces: Any) -> None:
        super().__init__(arrays_in(*pieces))

    def value(self, x: Vector, make: Callable[[Vector], T]) -> T:
        """make(x), which is kept for the first shape that it is asked for."""
        leaf = x if type(x) is np.ndarray else leaves(x)[0]
        shape, value = self.get(leaf, lambda _: (x.shape, make(x)))
        return value if shape == x.shape else make(x)


def template(*pieces: Any) -> Array:
    """A number in the library and on the device of the pieces, in double precision."""
    arrays = arrays_in(*pieces)
    if not arrays:
        return np.zeros(())
    return widen(zeros((), as_float(arrays[0][(slice(1),) * arrays[0].ndim])))


def origin_like(x: Vector, *functions: ProxFunction) -> Vector:
    """Real zeros at which to call elementwise functions; one entry, if they treat all alike."""
    is_uniform = all(f.shape is None for f in functions) and not arrays_in(*functions)
    return zeros((1,) if is_uniform and all_tested(*functions) else tuple(x.shape), x)


def origin_for(shape: Shape | None, *functions: ProxFunction) -> Vector:
    """Real zeros of this shape or, if it is not known, of a shape that the functions take."""
    return zeros(shape or _likely_shape(*functions) or (1,), template(*functions))


def _likely_shape(*functions: ProxFunction) -> Shape | None:
    stated = (f.shape for f in functions if f.shape is not None)
    held = (tuple(array.shape) for array in arrays_in(*functions) if array.ndim)
    return next(stated, None) or next(held, None)


def compact(value: Any) -> Any:
    """An array of equal entries as one Python number, unless it carries a derivative."""
    if isinstance(value, Blocks | float | complex) or is_traced(value):
        return value
    first = value[(0,) * value.ndim]
    if not everywhere(value == first):
        return value
    return complex(first) if is_complex(value) else number(first)


def far(x: Array) -> float:
    """A power of two beyond any datum, whose square x's precision still holds."""
    return 2.0 ** (math.frexp(float(namespace(x).finfo(x.dtype).max))[1] // 3)


def _claim(probe: Callable[..., bool]) -> Callable[..., bool]:
    """A property that is taken to be false if the function refuses the probe's arguments."""

    @functools.wraps(probe)
    def guarded(*arguments: Any, **named: Any) -> bool:
        try:
            with np.errstate(all="ignore"):
                return probe(*arguments, **named)
        except Exception:  # it may be written for another shape, or another array library
            return False

    return guarded


def is_elementwise(f: ProxFunction) -> bool:
    """Whether f is a sum of convex functions of one array's entries, with an exact prox."""
    if f.coupled_axes != () or is_product(f.shape or ()):
        return False
    return f.is_convex and f.has_prox and f.has_exact_prox


def bounds(f: ProxFunction, origin: Array) -> tuple[Array, Array]:
    """The ends of an elementwise function's domain, for each entry."""
    xp, distance = namespace(origin), far(origin)
    lower, upper = (f.prox(origin + end, 1 / distance) for end in (-distance, distance))
    return (
        xp.where(lower <= -distance / 2, -math.inf, lower),
        xp.where(upper >= distance / 2, math.inf, upper),
    )


@_claim
def is_box(f: ProxFunction) -> bool:
    """Whether f is the indicator of an interval for each entry.

    A function that is not constant on its domain would let a long step move the prox further.
    """
    if f.is_finite or not is_elementwise(f):
        return False
    origin = origin_for(f.shape, f)
    distance = far(origin)
    for point in (origin - distance, origin, origin + distance):
        near, remote = f.prox(point, 1 / distance), f.prox(point, distance**2)
        if is_complex(near) or not everywhere(near == remote):
            return False
    return f(f.prox(origin, 1.0)) == 0


@_claim
def keeps_reals(f: ProxFunction) -> bool:
    """Whether the prox of a real point is real."""
    return not is_complex(f.prox(origin_for(f.shape, f), 1.0))


@_claim
def is_sublinear(f: ProxFunction) -> bool:
    """Whether f is elementwise with f(sx) = s·f(x) for s ≥ 0, like a weighted |x| or x ≥ 0."""
    if not is_elementwise(f):
        return False
    origin = origin_for(f.shape, f)
    magnitudes, distance = abs(random_like(origin, np.random.default_rng(0))), far(origin)
    for x in (magnitudes, -magnitudes):
        point = x if f.is_finite else nearest(f, x)
        values = [f(point * s) / s for s in (1 / distance, 1.0, distance)]
        if not all(_agree(value, values[1], origin) for value in values):
            return False
    return f(origin) == 0


def is_absolute(f: ProxFunction, shape: Shape | None, *, complex_: bool = False) -> bool:
    """Whether f depends on nothing but the moduli of the entries, like a norm of groups."""
    shape = shape or _likely_shape(f)
    if is_product(shape or ()):
        return False
    shapes = [shape] if shape else [s for s in _GENERIC_SHAPES if _accepts(f, s)]
    return bool(shapes) and all(_ignores_phases(f, s, complex_) for s in shapes)


@_claim
def _accepts(f: ProxFunction, shape: Shape) -> bool:
    return not math.isnan(f(origin_for(shape, f)))


@_claim
def _ignores_phases(f: ProxFunction, shape: Shape, complex_: bool) -> bool:
    origin, generator = origin_for(shape, f), np.random.default_rng(0)
    angles = generator.uniform(0, 2 * np.pi, shape)
    phases = from_numpy(np.exp(1j * angles) if complex_ else np.sign(angles - np.pi), origin)
    x, distance = random_like(origin, generator), math.sqrt(far(origin))
    # A tiny center shows only near the origin, and a far bound only far from it.
    for scale in (1.0, 1 / distance, distance):
        point = x * scale if f.is_finite else f.prox(x * scale, scale / distance)
        value = f(point)
        if not all(_agree(f(point * turn), value, origin) for turn in (phases, -1.0)):
            return False
    return True


def _agree(a: float, b: float, like: Array) -> bool:
    return math.isfinite(b) and abs(a - b) <= 4 * slack(like) * abs(b)


@_claim
def is_zero(affine: ProxFunction) -> bool:
    """Whether an affine function is 0, and holds nothing that could change or fix a shape."""
    if affine.shape is not None or arrays_in(affine):
        return False
    origin = origin_for((2,), affine)
    return affine(origin) == 0 and everywhere(affine.gradient(origin) == 0)
