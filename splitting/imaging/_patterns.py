"""A test image and a sampling pattern."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from splitting._core.validation import checked_number, checked_shape

# Intensity in tenths, half-axes, centre, and angle in degrees.
_ELLIPSES = (
    (10, 0.69, 0.92, 0, 0, 0),
    (-8, 0.6624, 0.874, 0, -0.0184, 0),
    (-2, 0.11, 0.31, 0.22, 0, -18),
    (-2, 0.16, 0.41, -0.22, 0, 18),
    (1, 0.21, 0.25, 0, 0.35, 0),
    (1, 0.046, 0.046, 0, 0.1, 0),
    (1, 0.046, 0.046, 0, -0.1, 0),
    (1, 0.046, 0.023, -0.08, -0.605, 0),
    (1, 0.023, 0.023, 0, -0.606, 0),
    (1, 0.023, 0.046, 0.06, -0.605, 0),
)


def shepp_logan(shape: int | Sequence[int]) -> NDArray[np.float64]:
    """The Shepp-Logan head phantom in its usual higher contrast, with values in [0, 1].

    One number for `shape` gives a square.

    >>> np.unique(shepp_logan(256))
    array([0. , 0.1, 0.2, 0.3, 0.4, 1. ])
    """
    rows, columns = _plane(shape)
    down, right = ((2 * np.arange(n) + 1) / n - 1 for n in (rows, columns))
    points = right - 1j * down[:, None]
    tenths = np.zeros((rows, columns))
    for intensity, a, b, x, y, degrees in _ELLIPSES:
        z = (points - complex(x, y)) * np.exp(-1j * math.radians(degrees))
        tenths += intensity * ((z.real / a) ** 2 + (z.imag / b) ** 2 <= 1)
    return tenths / 10


def spiral_mask(shape: int | Sequence[int], fraction: float) -> NDArray[np.bool_]:
    """A spiral through the given fraction of all frequencies, densest at the low ones.

    It is in the order of `Fourier`, so zero frequency, always sampled, is at [0, 0]. Pass it
    through `numpy.fft.fftshift` to look at it.

    >>> int(spiral_mask((10, 20), 0.25).sum())
    50
    """
    rows, columns = _plane(shape)
    if checked_number("fraction", fraction, positive=True) > 1:
        raise ValueError(f"fraction must be at most 1, got {fraction}")
    frequencies = 2 * (np.fft.fftfreq(columns) + 1j * np.fft.fftfreq(rows)[:, None])
    radius = abs(frequencies)
    turns = fraction * min(rows, columns) / 2  # which leaves the arm about one sample wide
    # On the arm, the phase is an integer. The factor r makes the density of samples fall as 1/r.
    phase = turns * np.sqrt(radius) - np.angle(frequencies) / (2 * math.pi)
    distance = abs(phase - phase.round()) * radius
    count = max(round(fraction * rows * columns), 1)
    mask = np.zeros((rows, columns), dtype=bool)
    mask.flat[np.argsort(distance, axis=None, kind="stable")[:count]] = True
    return mask


def _plane(shape: int | Sequence[int]) -> tuple[int, int]:
    lengths = checked_shape("shape", shape if np.ndim(shape) else (shape, shape))
    if len(lengths) != 2:
        raise ValueError(f"shape must have two axes, got {lengths}")
    return lengths[0], lengths[1]
