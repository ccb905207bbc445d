"""Estimating an image's noise, and from it a weight."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from splitting._cli.picture import Array

_MEDIAN_OF_ABS_NORMAL = float(special.ndtri(0.75))
_SAMPLED_PIXELS = 2**20
_PATCH_SIDE = 64
_FLAT_WINDOW = 7  # the side of the square in which a flat region is recognised
_LEAST_NOISY_SHARE = 0.05  # an image with less of it outside flat regions counts as clean
_LEAST_DIFFERENCES = 1000  # enough for a reliable median
_ROUNDING = 1e-12  # a difference below this share of the largest is zero

_CHANNEL_POWER = 0.3  # channels share one gradient norm, so each feels less of the weight


@dataclass(frozen=True)
class Noise:
    """What the differences between neighbouring pixels say about an image."""

    deviation: float
    """The noise's standard deviation, as a root mean square over the channels."""
    share: float
    """The noise's part of those differences: near 0 if the image is clean, 1 if it is all noise."""


def estimate_noise(image: Array, missing: Array | None = None) -> Noise:
    """Estimate white noise in an image of shape (*stack, rows, columns, channels).

    Second differences along both axes cancel shading and keep noise. The median of their size
    ignores edges, which are rare. No difference that touches a missing sample is used.
    """
    patches = _patches(image, missing)
    channels = [_measure(channel) for channel in np.moveaxis(patches, -1, 0)]
    if not (measured := [channel for channel in channels if channel is not None]):
        return Noise(0.0, 0.0)
    deviation, detail = map(float, np.sqrt(np.mean(np.square(measured), axis=0)))
    return Noise(deviation, min(deviation / detail, 1.0)) if deviation else Noise(0.0, 0.0)


def suggest_weight(noise: Noise, model: str, shape: tuple[int, ...]) -> float:
    """Return a weight for an image of this shape, whose last axis holds the channels."""
    *space, channels = shape
    # Each further axis gives a pixel two more neighbours that pull on it.
    per_axis = 2 / max(sum(length > 1 for length in space), 1)
    for_least_squares = noise.deviation * noise.share * channels**_CHANNEL_POWER
    weight = 0.6 if model == "tv-l1" else for_least_squares
    # Rounded as it is printed, so that passing it back as --weight gives the same picture.
    return float(f"{weight * per_axis:.3g}")


def _patches(image: Array, missing: Array | None) -> Array:
    """Return (patches, rows, columns, channels) with NaN for the missing samples.

    A small image is taken whole, and a large one is sampled.
    """
    count, (rows, columns, _) = math.prod(image.shape[:-3]), image.shape[-3:]
    height, width = rows, columns
    corners: Array = np.outer(np.arange(count), [1, 0, 0])
    gaps = None if missing is None else missing.reshape(count, rows, columns, -1)
    if count * rows * columns > _SAMPLED_PIXELS:
        height, width = min(rows, _PATCH_SIDE), min(columns, _PATCH_SIDE)
        rng, number = np.random.default_rng(0), _SAMPLED_PIXELS // (height * width)
        last = np.array([count - 1, rows - height, columns - width])
        if gaps is None:
            corners = rng.integers(last + 1, size=(number, 3))
        else:
            # The data may be a small island, so the patches are centred on known pixels.
            centres = rng.choice(np.flatnonzero(~gaps.all(axis=-1)), number)
            places = np.transpose(np.unravel_index(centres, gaps.shape[:3]))
            corners = np.clip(places - [0, height // 2, width // 2], 0, last)

    def cut(slices: Array) -> Array:
        return np.stack([slices[k, i : i + height, j : j + width] for k, i, j in corners])

    patches = cut(image.reshape(count, rows, columns, -1)).astype(np.float64, copy=False)
    if gaps is not None:
        patches[cut(gaps)] = np.nan
    return patches


def _measure(patches: Array) -> tuple[float, float] | None:
    """Return one channel's noise, and the noise that would explain all of its differences."""
    curvature, axes = _curvature(patches)
    known = ~np.isnan(patches)
    if np.count_nonzero(~np.isnan(curvature)) < min(
        _LEAST_DIFFERENCES, known.mean() * curvature.size / 4
    ):
        # The gaps leave too few differences, so each line's known samples are closed up.
        lines = patches if patches.shape[2] >= patches.shape[1] else patches.swapaxes(1, 2)
        order = np.argsort(np.isnan(lines), axis=2, kind="stable")
        patches = np.take_along_axis(lines, order, axis=2).reshape(-1, 1, lines.shape[2])
        curvature, axes = _curvature(patches)
    if not axes or np.isnan(curvature).all():
        return None
    slopes = np.mean([np.nanmean(np.diff(patches, 1, axis) ** 2) for axis in axes])
    return _deviation(np.abs(curvature)), math.sqrt(slopes / 2)


def _curvature(patches: Array) -> tuple[Array, list[int]]:
    axes = [axis for axis in (1, 2) if patches.shape[axis] >= 3]
    for axis in axes:
        patches = np.diff(patches, 2, axis) / math.sqrt(6)
    return patches, axes


def _deviation(curvature: Array) -> float:
    # Borders, masks and burnt-out skies have no noise at all, and would pull the median to zero.
    known = ~np.isnan(curvature)
    is_zero = curvature <= _ROUNDING * np.nanmax(curvature)
    zero_share, known_share = (
        ndimage.uniform_filter(flags.astype(np.float32), (1, _FLAT_WINDOW, _FLAT_WINDOW))
        for flags in (is_zero, known)
    )
    noisy = known & (zero_share < 0.3 * known_share)
    if noisy.sum() < _LEAST_NOISY_SHARE * known.sum():
        return 0.0
    return float(np.median(curvature[noisy])) / _MEDIAN_OF_ABS_NORMAL
