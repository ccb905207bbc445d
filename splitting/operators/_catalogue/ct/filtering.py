"""The filtering half of filtered back-projection."""

from __future__ import annotations

import math

import numpy as np

from splitting._core.blocks import Array
from splitting.operators._catalogue.ct.geometry import Geometry
from splitting.operators._transforms import inverse_transform, transform

_TURN = 2 * math.pi
_WEDGE_RATIO = 2  # a gap so many times the next widest is a wedge that was not scanned


def with_missing_rays_filled(sinograms: Array, angles: Array) -> Array:
    """Interpolate rays that are not finite, along the detector, or else the angles or slices."""
    if np.isfinite(sinograms).all():
        return sinograms
    if not np.isfinite(sinograms).any():
        raise ValueError(
            "no ray is left: sinogram contains NaN or infinity, or is masked, throughout"
        )
    sinograms = sinograms.copy()
    for axis in (2, 1, 0):
        lines = np.moveaxis(sinograms, axis, -1)
        known = np.isfinite(lines)
        places, period = (angles, _TURN) if axis == 1 else (np.arange(lines.shape[-1]), None)
        for index in zip(*np.nonzero(known.any(axis=-1) & ~known.all(axis=-1)), strict=True):
            line, good = lines[index], known[index]
            line[~good] = np.interp(places[~good], places[good], line[good], period=period)
    return sinograms


def filtered(sinograms: Array, geometry: Geometry, center: float) -> tuple[Array, Geometry]:
    """Each view, weighted by its share of the lines and convolved with the ramp filter.

    The filter reaches beyond the detector, so the views come on a wider one, which is returned too:
    its short side has grown to match the long one, and a zero at each end lets a view fade out.
    """
    count = geometry.detectors
    excess = int(np.clip(round(count - 1 - 2 * center), -2 * count, 2 * count))
    before, width = max(excess, 0), count + abs(excess)
    length = 1 << (2 * width).bit_length()  # so that the convolution does not wrap
    weights = _weights(geometry, center) / (geometry.spacing * geometry.pixel_size)
    ramp = _ramp(length)
    views = np.zeros((*sinograms.shape[:2], width + 2), sinograms.dtype)
    for target, sinogram in zip(views, sinograms, strict=True):
        spectrum = transform(sinogram * weights, [-1], half=True, lengths=[length]) * ramp
        convolved = inverse_transform(spectrum, [-1], half=True, lengths=[length])
        target[:, 1:-1] = convolved[:, np.arange(width) - before]
    return views, geometry._replace(detectors=width + 2, centers=np.array([center + before + 1]))


def _ramp(length: int) -> Array:
    """The spectrum of the band-limited ramp's samples. Sampling |f| itself would lose the mean."""
    lag = np.minimum(np.arange(length), length - np.arange(length))
    taps = -(lag % 2) / (math.pi * np.maximum(lag, 1)) ** 2
    taps[0] = 1 / 4
    return np.fft.rfft(taps).real


def _weights(geometry: Geometry, center: float) -> Array:
    """The quadrature weight of each ray, which is the arc of angles that it stands for.

    A line may be met twice, by opposite rays. As with Parker's weights, they share it in proportion
    to a taper, which fades toward the ends of a scan and the end of a detector's short side.
    """
    offsets, angles = geometry.offsets(center), geometry.angles[:, None]
    tilt = np.arctan(offsets / geometry.source_distance)
    arcs, start = _arcs(geometry.angles, _TURN)
    scanned = arcs.sum()

    def scan_taper(angle: Array) -> Array:
        if start is None:
            return 1.0
        along = (angle - start) % _TURN
        from_end = np.minimum(along, scanned - along)
        return np.sin(math.pi / 2 * np.clip(from_end / (scanned / 8), 0, 1)) ** 2

    def weights(own: Array, opposite: Array) -> Array:
        own, opposite = own * scan_taper(angles), opposite * scan_taper(angles + math.pi + 2 * tilt)
        return arcs[:, None] * np.cos(tilt) * own / np.maximum(own + opposite, 1e-300)

    sides = np.array([center + 0.5, geometry.detectors - 0.5 - center]) * geometry.spacing
    short, long = np.sort(sides)
    from_end = (short - abs(offsets)) / max(min(short, long - short), 1e-9)
    taper = np.tan(math.pi / 4 * np.clip(from_end, 0, 1)) ** 2  # the share is then a squared sine
    is_short_side = (offsets < 0) == (sides[0] < sides[1])
    shared = weights(np.where(is_short_side, taper, 1), np.where(is_short_side, 1, taper))
    if geometry.is_parallel:
        # Where opposite views see the same lines, they also fill each other's gaps.
        shared += taper * (_half_turn_arcs(geometry.angles)[:, None] - weights(1, 1))
    return shared


def _half_turn_arcs(angles: Array) -> Array:
    """Each view's arc, with a missing wedge shared among the views near it.

    The arcs then add up to half a turn, which keeps the image's mean right.
    """
    arcs, start = _arcs(angles, math.pi)
    if start is None:
        return arcs
    scanned, along = arcs.sum(), (angles - start) % math.pi
    wedge = math.pi - scanned
    shares = arcs * np.exp(-np.minimum(along, scanned - along) / wedge)
    return arcs + wedge * shares / shares.sum()


def _arcs(angles: Array, period: float) -> tuple[Array, float | None]:
    """The arc that each angle stands for; and where the scan starts, if it leaves out a wedge."""
    order = np.argsort(angles % period)
    ordered = angles[order] % period
    after = np.diff(ordered, append=ordered[0] + period)
    widest, start = int(after.argmax()), None
    others = np.delete(after, widest)
    if len(others) and after[widest] > _WEDGE_RATIO * others.max() > 1e-9:
        after[widest] = others[others > 1e-9 / _WEDGE_RATIO].mean()
        start = float(ordered[(widest + 1) % len(angles)] - after[widest] / 2)
    arcs = np.empty(len(angles))
    arcs[order] = (after + np.roll(after, 1)) / 2
    return arcs, start
