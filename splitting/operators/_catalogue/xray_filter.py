"""The filtering half of filtered back-projection."""

from __future__ import annotations

import math

import numpy as np

from splitting._core.blocks import Array
from splitting.operators._catalogue.xray_geometry import Geometry
from splitting.operators._transforms import inverse_transform, transform

_WIDE_GAP = 2  # a gap so many times the next widest is a wedge that was not scanned


def filtered(sinograms: Array, geometry: Geometry) -> Array:
    """Each view, weighted by its share of the directions and convolved with the ramp filter."""
    weights = _parallel_weights(geometry) if geometry.is_parallel else _fan_weights(geometry)
    length = 1 << (2 * geometry.detectors).bit_length()  # so that the convolution does not wrap
    spectrum = transform(sinograms * weights, [-1], half=True, lengths=[length])
    spectrum *= _ramp(length) / geometry.central_spacing
    return inverse_transform(spectrum, [-1], half=True, lengths=[length])[..., : geometry.detectors]


def _ramp(length: int) -> Array:
    """The spectrum of the band-limited ramp's samples. Sampling |f| itself would lose the mean."""
    lag = np.minimum(np.arange(length), length - np.arange(length))
    taps = -(lag % 2) / (math.pi * np.maximum(lag, 1)) ** 2
    taps[0] = 1 / 4
    return np.fft.rfft(taps).real


def _parallel_weights(geometry: Geometry) -> Array:
    return _arcs(geometry.angles, math.pi)[0][:, None]


def _fan_weights(geometry: Geometry) -> Array:
    """A full turn meets each line twice. In a shorter scan, the two rays share it smoothly."""
    turn = 2 * math.pi
    arcs, start = _arcs(geometry.angles, turn)
    tilt = np.arctan(geometry.offsets() / geometry.source_distance)
    weights = arcs[:, None] * np.cos(tilt)
    if start is None:
        return weights / 2
    scanned = arcs.sum()

    def trust(angle: Array) -> Array:
        along = (angle - start) % turn
        from_end = np.minimum(along, scanned - along)
        return np.sin(math.pi / 2 * np.clip(from_end / (scanned / 8), 0, 1)) ** 2

    angles = geometry.angles[:, None]
    own, opposite = trust(angles), trust(angles + math.pi + 2 * tilt)
    return weights * own / np.maximum(own + opposite, 1e-300)


def _arcs(angles: Array, period: float) -> tuple[Array, float | None]:
    """The arc that each angle stands for; and where the scan starts, if it leaves out a wedge."""
    order = np.argsort(angles % period)
    ordered = angles[order] % period
    after = np.diff(ordered, append=ordered[0] + period)
    widest, start = int(after.argmax()), None
    others = np.delete(after, widest)
    if len(others) and after[widest] > _WIDE_GAP * others.max() > 1e-9:
        after[widest] = others[others > 1e-9 / _WIDE_GAP].mean()
        start = float(ordered[(widest + 1) % len(angles)] - after[widest] / 2)
    arcs = np.empty(len(angles))
    arcs[order] = (after + np.roll(after, 1)) / 2
    return arcs, start
