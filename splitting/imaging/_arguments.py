"""Checks of the imaging problems' arguments."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.arrays import as_float, namespace
from splitting._core.blocks import Array
from splitting._core.validation import checked_data
from splitting._problem import Problem


def checked_image(name: str, image: Any) -> Array:
    image = checked_data(name, image)
    if not getattr(image, "ndim", 0):
        raise ValueError(f"{name} must be an array with at least one axis, got {image!r}")
    return image


def checked_mask(name: str, mask: Any) -> Array:
    """A boolean array, from booleans or from zeros and ones."""
    mask = checked_image(name, mask)
    xp = namespace(mask)
    if mask.dtype != xp.bool:
        if xp.any((mask != 0) & (mask != 1)):
            raise ValueError(f"{name} must hold booleans, or zeros and ones")
        mask = mask != 0
    if not xp.any(mask):
        raise ValueError(f"{name} selects nothing")
    return mask


def require_model(model: str, *choices: str) -> None:
    if model not in choices:
        raise ValueError(f"model must be one of {', '.join(map(repr, choices))}, got {model!r}")


def with_gaps(name: str, data: Any) -> tuple[Array, Array | None]:
    """Floating-point data that may hold NaN; and which entries are not masked, if any can be."""
    if isinstance(data, np.ma.MaskedArray):
        return as_float(data.data, name), ~np.ma.getmaskarray(data)
    return as_float(data, name), None


def zeroed_outside(name: str, data: Array, where: Array) -> Array:
    """The data, set to zero outside `where` and checked inside."""
    xp = namespace(data)
    return checked_image(name, xp.where(where, data, xp.zeros_like(data)))


def watching(problem: Problem, **arguments: Any) -> Problem:
    """Make `solve` refuse a change in these arrays, of which the problem may hold only copies."""
    for name, value in arguments.items():
        problem.G._watch(name, value)
    return problem
