"""Estimating an image's noise, and from it a weight."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from splitting._cli.picture import Array

_MEDIAN_OF_ABS_NORMAL = float(special.ndtri(0.75))
_SAMPLE_SIZE = 2**20
_PATCH_SIDE = 64
_FLAT_WINDOW = 7
_LEAST_UNFLAT_SHARE = 0.05
_ROUNDING = 1e-12

_CHANNEL_POWER = 0.3  # channels share one gradient norm, so each feels less of the weight


@dataclass(frozen=True)
class Noise:
    """What the differences between neighbouring pixels say about an image."""

    deviation: float
    """The noise's standard deviation, as a root mean square over the channels."""
    share: float
    """The noise's part of those differences: near 0 if the image is clean, 1 if it is all noise."""


def estimate_noise(image: Array) -> Noise:
    """Estimate white noise in an image of shape (*stack, rows, columns, channels).

    Second differences along both axes cancel shading and keep noise. The median of their size
    ignores edges, which are rare.
    """
    patches = _patches(image).astype(np.float64)
    axes = [axis for axis in (1, 2) if patches.shape[axis] >= 3]
    if not axes:
        return Noise(0.0, 0.0)
    curvature = patches
    for axis in axes:
        curvature = np.diff(curvature, 2, axis) / math.sqrt(6)
    deviations = [_deviation(np.abs(channel)) for channel in np.moveaxis(curvature, -1, 0)]
    deviation = math.sqrt(np.mean(np.square(deviations)))
    if deviation == 0:
        return Noise(0.0, 0.0)
    detail = math.sqrt(np.mean([np.mean(np.diff(patches, 1, axis) ** 2) for axis in axes]) / 2)
    return Noise(deviation, min(deviation / detail, 1.0))


def suggest_weight(noise: Noise, model: str, shape: tuple[int, ...]) -> float:
    """Return a weight for an image of this shape, whose last axis holds the channels."""
    *space, channels = shape
    # Each further axis gives a pixel two more neighbours that pull on it.
    reach = 2 / max(sum(length > 1 for length in space), 1)
    squares = noise.deviation * noise.share * channels**_CHANNEL_POWER
    weight = 0.6 if model == "tv-l1" else squares
    # Rounded as it is printed, so that passing it back as --weight gives the same picture.
    return float(f"{weight * reach:.3g}")


def _patches(image: Array) -> Array:
    """Return (patches, rows, columns, channels): a small image whole, a large one sampled."""
    slices = image.reshape(-1, *image.shape[-3:])
    count, rows, columns, _ = slices.shape
    if count * rows * columns <= _SAMPLE_SIZE:
        return slices
    height, width = min(rows, _PATCH_SIDE), min(columns, _PATCH_SIDE)
    corners = np.random.default_rng(0).integers(
        [count, rows - height + 1, columns - width + 1], size=(_SAMPLE_SIZE // (height * width), 3)
    )
    return np.stack([slices[k, i : i + height, j : j + width] for k, i, j in corners])


def _deviation(curvature: Array) -> float:
    # Borders, masks and burnt-out skies have no noise at all, and would pull the median to zero.
    still = (curvature <= _ROUNDING * curvature.max()).astype(np.float32)
    unflat = ndimage.uniform_filter(still, (1, _FLAT_WINDOW, _FLAT_WINDOW)) < 0.3
    if unflat.mean() < _LEAST_UNFLAT_SHARE:
        return 0.0
    return float(np.median(curvature[unflat])) / _MEDIAN_OF_ABS_NORMAL
