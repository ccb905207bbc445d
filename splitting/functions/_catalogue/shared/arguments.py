"""Checks of the catalogue's sizes and axes."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.blocks import Shape
from splitting.functions._catalogue.shared.entries import smallest


def require_number(name: str, value: Any) -> None:
    """A 0-d array counts as a number, and stays an array, since it may carry a derivative."""
    if getattr(value, "ndim", 0):
        raise ValueError(f"{name} must be a number, got an array of shape {tuple(value.shape)}")


def require_positive(name: str, value: Any) -> None:
    if (least := smallest(value)) <= 0:
        raise ValueError(f"{name} must be positive, but has the value {least:g}")


def checked_axes(axis: Any) -> tuple[int, ...]:
    axes = tuple(axis) if isinstance(axis, tuple | list) else (axis,)
    if not all(isinstance(a, int | np.integer) for a in axes):
        raise TypeError(f"axis must be an integer or a tuple of integers, got {axis!r}")
    if not axes or len(set(axes)) < len(axes):
        raise ValueError(f"axis must name one or more distinct axes, got {axis!r}")
    return tuple(map(int, axes))


def require_axes(axes: tuple[int, ...], shape: Shape) -> None:
    ndim = len(shape)
    if len({a % ndim for a in axes if -ndim <= a < ndim}) < len(axes):
        raise ValueError(f"axis={axes} does not fit an argument of shape {tuple(shape)}")
