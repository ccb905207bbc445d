"""Checks of the imaging problems' arguments."""

from __future__ import annotations

from typing import Any

from splitting._core.arrays import namespace
from splitting._core.blocks import Array
from splitting._core.validation import checked_count, checked_data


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


def checked_model(model: str, *choices: str) -> None:
    if model not in choices:
        raise ValueError(f"model must be one of {', '.join(map(repr, choices))}, got {model!r}")


def spatial_axes(shape: tuple[int, ...], channel_axis: int | None) -> tuple[int, ...]:
    """All axes but that of the channels."""
    ndim = len(shape)
    if channel_axis is None:
        return tuple(range(ndim))
    if checked_count("channel_axis", channel_axis, least=-ndim) >= ndim or ndim == 1:
        raise ValueError(f"channel_axis is {channel_axis}, but the image has shape {shape}")
    return tuple(axis for axis in range(ndim) if axis != channel_axis % ndim)
