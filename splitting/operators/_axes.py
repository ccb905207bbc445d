"""Checking the shapes and axes of arrays, and indexing along an axis."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.blocks import is_product
from splitting._core.validation import checked_shape


def along(axis: int, part: slice) -> tuple[Any, ...]:
    """The index that takes a part of one axis."""
    if axis < 0:
        return (..., part, *[slice(None)] * (-1 - axis))
    return (*[slice(None)] * axis, part, ...)


def array_shape(shape: Any) -> tuple[int, ...]:
    """The shape of one array with at least one axis."""
    checked = checked_shape("shape", shape)
    if not checked or is_product(checked):
        raise ValueError(f"shape must be that of one array with at least one axis, got {checked}")
    return checked


def checked_axes(axes: int | Sequence[int] | None, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Distinct non-negative axes of an array; all of them for None."""
    ndim = len(shape)
    if axes is None:
        return tuple(range(ndim))
    try:
        given = [operator.index(axis) for axis in np.atleast_1d(np.asarray(axes, dtype=object))]
    except TypeError:
        raise TypeError(f"axes must be integers, got {axes!r}") from None
    distinct = tuple(dict.fromkeys(axis % ndim for axis in given if -ndim <= axis < ndim))
    if not given or len(distinct) < len(given):
        raise ValueError(f"axes must be distinct axes of the shape {shape}, got {axes!r}")
    return distinct
