"""The loops of a parallel beam.

All rays of a view see a row shifted by the same amount. Rows whose shifts have the same fraction
are therefore added up first, in contiguous loops that vectorise, and the rays cross only these
few sums. As in a polyphase filter, the fractions that have a sum are the phases k/PHASES, and a row
whose fraction lies between two phases is shared between them.
"""

from __future__ import annotations

import math

import numpy as np

from splitting._core.blocks import Array
from splitting.operators._catalogue.ct.geometry import Geometry
from splitting.operators._catalogue.ct.rays import (
    STRIP,
    Ray,
    clear,
    direction,
    jitable,
    ray_to,
    read_strip,
    window,
)
from splitting.operators._catalogue.ct.transposition import transpose

PHASES = 8
_VIEWS_PER_BATCH = 12  # views that share one reading of the image
_LANES = 8  # a loop over a multiple of so many entries leaves none to scalar code
_MARGIN = STRIP + 2 * _LANES  # zeros beside a strip, by which its rows' shifts can differ


def project(images: Array, sinograms: Array, geometry: Geometry, views: Array) -> None:
    """Write the given views."""
    sums = _empty_sums(images, len(views))
    strip = np.empty((STRIP + 1, max(images.shape[1:]) + 2 * _MARGIN), images.dtype)
    for s in range(len(images)):
        for transposed in (False, True):
            chosen, rays = _first_rays(geometry, s, views, transposed)
            _, rows, _, columns = window(geometry, transposed, 0, geometry.rows)
            if rays:
                clear(strip)
            for first in range(0, len(rays), _VIEWS_PER_BATCH):
                count = min(_VIEWS_PER_BATCH, len(rays) - first)
                clear(sums[:count])
                for top in range(0, rows, STRIP):
                    bottom = min(top + STRIP, rows)
                    read_strip(strip, _MARGIN, images[s], transposed, top, bottom)
                    for k in range(count):
                        _add_rows(sums[k], strip, rays[first + k], top, bottom, rows, columns)
                for k in range(count):
                    _sample_sums(
                        sinograms[s, chosen[first + k]], sums[k], rays[first + k], rows, columns
                    )


def backproject(images: Array, sinograms: Array, geometry: Geometry, band: tuple[int, int]) -> None:
    """Write the adjoint of `project` into a band of rows."""
    views = np.arange(len(geometry.angles))
    sums = _empty_sums(images, len(views))
    strip = np.empty((STRIP, band[1] - band[0]), images.dtype)
    for s in range(len(images)):
        clear(images[s, band[0] : band[1]])
        for transposed in (False, True):
            chosen, rays = _first_rays(geometry, s, views, transposed)
            _, rows, _, columns = window(geometry, transposed, 0, geometry.rows)
            start, end, left, right = window(geometry, transposed, band[0], band[1])
            for first in range(0, len(rays), _VIEWS_PER_BATCH):
                count = min(_VIEWS_PER_BATCH, len(rays) - first)
                clear(sums[:count])
                for k in range(count):
                    ray = rays[first + k]
                    one, other = _shift(ray, start, rows)[0], _shift(ray, end - 1, rows)[0]
                    needed = min(one, other) + left, max(one, other) + right
                    _sample_sums_adjoint(
                        sums[k], sinograms[s, chosen[first + k]], ray, rows, columns, needed
                    )
                for top in range(start, end, STRIP):
                    bottom = min(top + STRIP, end)
                    target = strip[: bottom - top] if transposed else images[s, top:bottom]
                    if transposed:
                        clear(target)
                    for k in range(count):
                        _add_rows_adjoint(target, sums[k], rays[first + k], top, left, rows)
                    if transposed:
                        transpose(images[s, left:right, top:bottom], target, True)


@jitable
def _empty_sums(images: Array, views: int) -> Array:
    width = (images.shape[1] + images.shape[2]) // _LANES * _LANES + 3 * _LANES
    return np.empty((min(views, _VIEWS_PER_BATCH), PHASES + 1, width), images.dtype)


@jitable
def _first_rays(
    geometry: Geometry, s: int, views: Array, transposed: bool
) -> tuple[list[int], list[Ray]]:
    """The views whose rays have this value of `transposed`, and the first ray of each."""
    chosen, rays = [], []
    for view in views:
        cos, sin = direction(geometry.angles[view])
        ray = ray_to(geometry, cos, sin, -geometry.centers[s % len(geometry.centers)])
        if ray.transposed == transposed:
            chosen.append(view)
            rays.append(ray)
    return chosen, rays


@jitable
def _middle_start(ray: Ray, rows: int) -> int:
    """Where in the sums the middle row starts."""
    return math.ceil(abs(ray.slope) * (rows - 1) / 2) + 2


@jitable
def _shift(ray: Ray, i: int, rows: int) -> tuple[int, int, float]:
    """Where row i starts in the sums, its lower phase, and the share of the upper one."""
    shift = (_middle_start(ray, rows) - ray.slope * (i - (rows - 1) / 2)) * PHASES
    return int(shift) // PHASES, int(shift) % PHASES, shift - int(shift)


@jitable
def _add_rows(
    sums: Array, strip: Array, ray: Ray, top: int, bottom: int, rows: int, columns: int
) -> None:
    """Add a strip's rows to the sums, four of a phase at a time, since the stores cost most."""
    starts, shares = np.empty(STRIP + 1, np.intp), np.zeros(STRIP + 1, sums.dtype)
    counts = np.zeros(PHASES, np.intp)
    members = np.full((PHASES, STRIP), STRIP)  # groups are padded with the strip's zero last row
    for r in range(bottom - top):
        starts[r], phase, shares[r] = _shift(ray, top + r, rows)
        members[phase, counts[phase]] = r
        counts[phase] += 1
    one = sums.dtype.type(1)
    for phase in range(PHASES):
        for k in range(0, counts[phase], 4):
            four = members[phase, k:]
            a, b, c, d = four[0], four[1], four[2], four[3]
            starts[STRIP] = starts[a]
            low = min(starts[a], starts[b], starts[c], starts[d]) // _LANES * _LANES
            high = max(starts[a], starts[b], starts[c], starts[d]) + columns
            A, B = strip[a, _MARGIN + low - starts[a] :], strip[b, _MARGIN + low - starts[b] :]
            C, D = strip[c, _MARGIN + low - starts[c] :], strip[d, _MARGIN + low - starts[d] :]
            p, q, r, s = shares[a], shares[b], shares[c], shares[d]
            P, Q, R, S = one - p, one - q, one - r, one - s
            lower, upper = sums[phase, low:], sums[phase + 1, low:]
            for j in range((high - low + _LANES - 1) // _LANES * _LANES):
                w, x, y, z = A[j], B[j], C[j], D[j]
                lower[j] = lower[j] + P * w + Q * x + R * y + S * z
                upper[j] = upper[j] + p * w + q * x + r * y + s * z


@jitable
def _add_rows_adjoint(target: Array, sums: Array, ray: Ray, top: int, left: int, rows: int) -> None:
    """The adjoint of `_add_rows`, for the part of the image whose corner is (top, left)."""
    real = sums.dtype.type
    for r in range(len(target)):
        start, phase, share = _shift(ray, top + r, rows)
        row, lower, upper = target[r], sums[phase, start + left :], sums[phase + 1, start + left :]
        p, P = real(share), real(1) - real(share)
        for j in range(len(row)):
            row[j] = row[j] + P * lower[j] + p * upper[j]


@jitable
def _crossings(ray: Ray, rows: int, columns: int) -> tuple[float, int]:
    """Where a view's first ray crosses the sums, and from where on a ray misses them."""
    start = _middle_start(ray, rows)
    return start + ray.column + ray.slope * (rows - 1) / 2, columns + 2 * start - 1


@jitable
def _sample_sums(view: Array, sums: Array, ray: Ray, rows: int, columns: int) -> None:
    """Write a view from its sums."""
    origin, end = _crossings(ray, rows, columns)
    for d in range(len(view)):
        crossing, total = origin + d * ray.pitch, 0.0
        if 1 <= crossing < end:
            for phase in range(PHASES + 1):
                position = crossing - phase / PHASES
                k = int(position)
                left, right = sums[phase, np.uintp(k)], sums[phase, np.uintp(k + 1)]
                total += left + (position - k) * (np.float64(right) - left)
        view[d] = ray.length * total


@jitable
def _sample_sums_adjoint(
    sums: Array, view: Array, ray: Ray, rows: int, columns: int, needed: tuple[int, int]
) -> None:
    """The adjoint of `_sample_sums`, complete for the needed range of the sums."""
    real = sums.dtype.type
    origin, end = _crossings(ray, rows, columns)
    low, high = max(1, needed[0] - 1), min(end, needed[1] + 1)
    for d in range(len(view)):
        crossing = origin + d * ray.pitch
        if low <= crossing < high:
            value = real(ray.length) * view[d]
            for phase in range(PHASES + 1):
                position = crossing - phase / PHASES
                k = int(position)
                part = real(position - k) * value
                sums[phase, np.uintp(k)] += value - part
                sums[phase, np.uintp(k + 1)] += part
