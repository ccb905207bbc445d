"""Missing values: samples that mark a gap in the data, and are no measurement."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage

from splitting._cli.picture import Array, Picture

# Programs print the ends of float32 with as few as six digits, and then store what they printed.
_PRINTING_ERROR = 1e-5


def no_data_value(text: str | None, dtype: np.dtype[Any]) -> Any:
    """Return a file's no-data text as a number of this type, or None if no sample can equal it."""
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return None
    if dtype.kind == "f":
        top = float(np.finfo(dtype).max)
        if math.isfinite(value) and abs(value) > top:
            return dtype.type(math.copysign(top, value)) if abs(value) < 1.001 * top else None
        return dtype.type(value)
    if dtype.kind == "b" or not value.is_integer():
        return None
    # A float cannot hold every 64-bit integer.
    whole = int(text) if text and text.strip().lstrip("-").isdecimal() else int(value)
    limits = np.iinfo(dtype.name)
    return dtype.type(whole) if limits.min <= whole <= limits.max else None


def find_missing(picture: Picture) -> Array | None:
    """Return where there is NaN, the no-data value or an end of a float type, if anywhere."""
    pixels = picture.pixels
    value = no_data_value(picture.no_data, pixels.dtype)
    if value is None and pixels.dtype.kind != "f":
        return None
    missing: Array = np.isnan(pixels) if value is None else np.isnan(pixels) | (pixels == value)
    if pixels.dtype.kind == "f":
        for kind in (np.float32, np.float64):
            if np.can_cast(kind, pixels.dtype):
                top = np.finfo(kind).max
                near = top * (1 - _PRINTING_ERROR)
                missing |= (pixels >= near) & (pixels <= top)
                missing |= (pixels <= -near) & (pixels >= -top)
    return missing if missing.any() else None


def fill_gaps(channel: Array, missing: Array) -> None:
    """Give each missing sample its nearest known one's value, from which a solve can start."""
    if missing.all():
        channel[...] = 0
    elif missing.any():
        nearest = ndimage.distance_transform_edt(
            missing, return_distances=False, return_indices=True
        )
        channel[missing] = channel[tuple(index[missing] for index in nearest)]


def step_off(pixels: Array, value: Any, above: Array) -> None:
    """Move samples that came to equal the no-data value one step up where `above`, or down."""
    hit = pixels == value
    up = above[hit]
    if pixels.dtype.kind == "f":
        pixels[hit] = np.nextafter(value, np.where(up, np.inf, -np.inf).astype(pixels.dtype))
    else:
        pixels[hit] = np.where(up, pixels[hit] + 1, pixels[hit] - 1)
