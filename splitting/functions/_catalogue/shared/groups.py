"""Operations on the groups of entries that extend along some axes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, like, namespace, slack, widen
from splitting._core.blocks import Array, Shape, is_product
from splitting.functions._catalogue.shared.arguments import require_axes
from splitting.functions._catalogue.shared.entries import (
    clip,
    indicator,
    largest,
    narrow,
    root,
    smallest,
    squared,
)

Axes = tuple[int, ...] | None
"""The axes along which a group extends: `()` for single entries, None for the whole array."""

_MOST_TERMS_IN_SINGLE = 32


def require_groups(weight: Any, axes: Axes, shape: Shape) -> None:
    """A weight must be a number, or have one entry for each group of an array of this shape."""
    if axes is None or not getattr(weight, "ndim", 0) or is_product(shape):
        return
    require_axes(axes, shape)
    groups = tuple(n for a, n in enumerate(shape) if a not in axes and a - len(shape) not in axes)
    if tuple(weight.shape) != groups:
        raise ValueError(
            f"weight has shape {tuple(weight.shape)}, but an argument of shape {tuple(shape)} "
            f"has groups of shape {groups} along axis={axes}: give one weight for each group"
        )


def per_group(weight: Any, x: Array, axes: Axes) -> Any:
    """The groups' weights in x's precision, and in the shape of `length(x, axes)`."""
    if axes is None or not getattr(weight, "ndim", 0):
        return like(weight, x)
    require_groups(weight, axes, tuple(x.shape))
    return namespace(x).reshape(like(weight, x), collapsed(x, axes))


def collapsed(x: Array, axes: tuple[int, ...]) -> tuple[int, ...]:
    """x's shape with the length 1 along the axes."""
    return tuple(1 if a in axes or a - x.ndim in axes else n for a, n in enumerate(x.shape))


def length(x: Array, axes: Axes) -> Array:
    """The Euclidean length of each group, in a shape that broadcasts against x."""
    if axes == ():
        return abs(x)
    if axes is not None:
        require_axes(axes, x.shape)
    # A long sum in single precision would err by more than the slack that indicators allow.
    if axes is None or math.prod(x.shape[a] for a in axes) > _MOST_TERMS_IN_SINGLE:
        return narrow(root(namespace(x).sum(squared(widen(x)), axis=axes, keepdims=True)), x)
    return root(namespace(x).sum(squared(x), axis=axes, keepdims=True))


def shortening(size: Array, radius: Any) -> Array:
    """The factor of at most 1 that brings each size down to the radius."""
    xp = namespace(size)
    if xp is np and type(radius) is float and 1e-30 < radius < 1e30:
        return radius / np.maximum(size, radius)
    outside = size > radius
    return xp.where(outside, radius / xp.where(outside, size, 1.0), 1.0)


def project(x: Array, radius: Any, axes: Axes = ()) -> Array:
    """Each group of x, shortened to the radius if it is longer."""
    if axes == () and not is_complex(x):
        return clip(x, -radius, radius)
    return x * shortening(length(x, axes), radius)


def shrink(x: Array, amount: Any, axes: Axes = ()) -> Array:
    """Each group of x, shortened by the amount, or to zero."""
    return x - project(x, amount, axes)


def in_ball(size: Array, radius: Any) -> float:
    """The indicator of size ≤ radius, up to rounding."""
    return indicator(size <= radius * (1 + slack(size)))


def ball_scale(size: Array, radius: Any) -> float:
    """The largest s ≤ 1 with s·size ≤ radius everywhere."""
    if isinstance(radius, float):
        top = largest(size)
        return radius / top if top > radius else 1.0
    return smallest(shortening(size, radius))
