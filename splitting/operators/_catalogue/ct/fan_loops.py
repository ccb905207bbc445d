"""The loops of a fan beam, and the back-projection of filtered views for any beam in a plane."""

from __future__ import annotations

import numpy as np

from splitting._core.blocks import Array
from splitting.operators._catalogue.ct.geometry import Geometry
from splitting.operators._catalogue.ct.rays import (
    HALO,
    STRIP,
    Ray,
    clear,
    direction,
    jitable,
    ray_to,
    read_strip,
    rows_near,
    shadow,
    window,
)
from splitting.operators._catalogue.ct.transposition import transpose

_VIEWS_PER_BATCH = 8  # views that share one reading of the image


def project(images: Array, sinograms: Array, geometry: Geometry, views: Array) -> None:
    """Write the given views."""
    strip = np.empty((STRIP, max(images.shape[1:]) + 2 * HALO), images.dtype)
    for s in range(len(images)):
        for transposed in (False, True):
            _, rows, _, _ = window(geometry, transposed, 0, geometry.rows)
            clear(strip)
            for first in range(0, len(views), _VIEWS_PER_BATCH):
                paths = _paths(
                    geometry,
                    s,
                    views[first : first + _VIEWS_PER_BATCH],
                    transposed,
                    (0, geometry.rows),
                )
                totals = np.zeros(len(paths))
                for top in range(0, rows if paths else 0, STRIP):
                    read_strip(strip, HALO, images[s], transposed, top, min(top + STRIP, rows))
                    for n, (ray, _, _, enter, leave) in enumerate(paths):
                        total = totals[n]
                        for i in range(max(enter, top), min(leave, top + STRIP)):
                            position = HALO + ray.column + ray.slope * i
                            k, r = int(position), np.uintp(i - top)
                            left, right = strip[r, np.uintp(k)], strip[r, np.uintp(k + 1)]
                            total += left + (position - k) * (np.float64(right) - left)
                        totals[n] = total
                for n, (ray, view, d, _, _) in enumerate(paths):
                    sinograms[s, view, d] = ray.length * totals[n]


def backproject(images: Array, sinograms: Array, geometry: Geometry, band: tuple[int, int]) -> None:
    """Write the adjoint of `project` into a band of rows."""
    real, views = images.dtype.type, np.arange(len(geometry.angles))
    strip = np.empty((STRIP, max(images.shape[1:]) + 2 * HALO), images.dtype)
    for s in range(len(images)):
        clear(images[s, band[0] : band[1]])
        for transposed in (False, True):
            start, end, left, right = window(geometry, transposed, band[0], band[1])
            for first in range(0, len(views), _VIEWS_PER_BATCH):
                paths = _paths(
                    geometry, s, views[first : first + _VIEWS_PER_BATCH], transposed, band
                )
                for top in range(start, end if paths else start, STRIP):
                    bottom = min(top + STRIP, end)
                    clear(strip)
                    for ray, view, d, enter, leave in paths:
                        value = real(ray.length) * sinograms[s, view, d]
                        for i in range(max(enter, top), min(leave, bottom)):
                            position = HALO + ray.column + ray.slope * i
                            k, r = int(position), np.uintp(i - top)
                            part = real(position - k) * value
                            strip[r, np.uintp(k)] += value - part
                            strip[r, np.uintp(k + 1)] += part
                    if transposed:
                        inside = strip[: bottom - top, HALO + left : HALO + right]
                        transpose(images[s, left:right, top:bottom], inside, True)
                    else:
                        for i in range(top, bottom):
                            for j in range(geometry.columns):
                                images[s, i, j] += strip[i - top, HALO + j]


@jitable
def _paths(
    geometry: Geometry, s: int, views: Array, transposed: bool, band: tuple[int, int]
) -> list[tuple[Ray, int, int, int, int]]:
    """Each ray with this value of `transposed`, as (ray, view, detector, *rows_near)."""
    top, bottom, left, right = window(geometry, transposed, band[0], band[1])
    center, paths = geometry.centers[s % len(geometry.centers)], []
    for view in views:
        cos, sin = direction(geometry.angles[view])
        for d in range(geometry.detectors):
            ray = ray_to(geometry, cos, sin, d - center)
            if ray.transposed == transposed:
                enter, leave = rows_near(ray, top, bottom, left, right)
                paths.append((ray, view, d, enter, leave))
    return paths


def backproject_filtered(
    images: Array, views: Array, geometry: Geometry, band: tuple[int, int]
) -> None:
    """For each pixel of a band, sum the filtered views at its shadow, times magnification²."""
    for s in range(len(images)):
        clear(images[s, band[0] : band[1]])
        for i in range(band[0], band[1]):
            for view in range(len(geometry.angles)):
                line = views[s, view]
                cos, sin = direction(geometry.angles[view])
                for j in range(geometry.columns):
                    offset, zoom = shadow(geometry, cos, sin, i, j)
                    position = geometry.centers[0] + offset
                    if 0 <= position < len(line) - 1:
                        k = int(position)
                        value = line[k] + (position - k) * (line[k + 1] - line[k])
                        images[s, i, j] += zoom * zoom * value
