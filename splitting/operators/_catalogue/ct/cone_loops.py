"""The loops of a cone beam.

Seen along the axis, the rays to one column of the detector are one ray of a fan. So the volume is
stored as pillars, the lines of voxels along the axis, and that ray adds up whole pillars, in loops
that vectorise.

A point's shadow along the axis depends only on its depth, the distance from the detector. So the
pillars are added up on planes of equal depth, each shared between the two planes next to it, and
each plane is stretched onto the detector row by row, in loops that vectorise too.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from splitting._core.blocks import Array
from splitting.operators._catalogue.ct.geometry import Geometry
from splitting.operators._catalogue.ct.rays import (
    HALO,
    clear,
    direction,
    jitable,
    ray_to,
    rows_near,
    shadow,
    window,
)
from splitting.operators._catalogue.ct.transposition import TILE, transpose

if TYPE_CHECKING:
    from splitting.operators._catalogue.ct.cone_beam import Cone

# A ray's walk through the rows, in the order of increasing depth. `column` and `depth` are those at
# row 0, and the slopes are their changes from row to row. Depth is counted in planes.
_WALK = np.dtype(
    [(name, np.intp) for name in ("row", "end", "step", "origin", "row_stride", "column_stride")]
    + [(name, float) for name in ("column", "slope", "depth", "depth_slope", "length")]
)


def empty_pillars(volume: Array) -> Array:
    """A pillar of zeros for each pixel of a slice and of its halo."""
    slices, rows, columns = volume.shape
    return np.zeros((rows + 2 * HALO, columns + 2 * HALO, _rounded_up(slices)), volume.dtype)


def copy_to_pillars(pillars: Array, volume: Array, band: tuple[int, int]) -> None:
    """Copy a band of the volume's rows into pillars."""
    for i in range(band[0], band[1]):
        transpose(pillars[HALO + i, HALO:-HALO, : len(volume)], volume[:, i], False)


def project(pillars: Array, sinogram: Array, geometry: Geometry, cone: Cone, views: Array) -> None:
    """Write the given views."""
    real, height, band = pillars.dtype.type, pillars.shape[2], (0, geometry.rows)
    pillars = pillars.reshape(-1, height)
    sums, plane, projection = _buffers(pillars, geometry, cone)
    for view in views:
        walks, ray_ranges = _walks(geometry, cone, view, band)
        clear(projection)
        for m in range(cone.planes):
            near, far, low, high = m % 2, 1 - m % 2, ray_ranges[m, 0], ray_ranges[m, 1]
            for d in range(low, min(high, len(walks))):
                walk = walks[d]
                while _is_before(walk, m + 1):
                    a, b, across, beyond = _advance(walk, m)
                    p, P = real(across), real(1 - across)
                    q, Q = real(beyond), real(1 - beyond)
                    for z in range(height):
                        value = P * pillars[a, z] + p * pillars[b, z]
                        sums[near, d, z] += Q * value
                        sums[far, d, z] += q * value
            if low < high:
                transpose(plane[1:-1, low:high], sums[near, low:high], False)
                clear(sums[near, low:high])
                for v in range(len(projection)):
                    k, share = _slice_below(geometry, cone, m, v)
                    if k >= 0:
                        p, P = real(share), real(1 - share)
                        for u in range(np.uintp(low), np.uintp(high)):
                            projection[v, u] = (
                                projection[v, u] + P * plane[k, u] + p * plane[k + 1, u]
                            )
        for v in range(len(projection)):
            for d in range(len(walks)):
                sinogram[v, view, d] = projection[v, d] * walks[d]["length"] * cone.secants[v, d]


def backproject(
    volume: Array, sinogram: Array, geometry: Geometry, cone: Cone, band: tuple[int, int]
) -> None:
    """Write the adjoint of `project` into a band of rows."""
    real, height = volume.dtype.type, _rounded_up(len(volume))
    width = geometry.columns + 2 * HALO
    pillars = np.zeros(((band[1] - band[0] + 2 * HALO) * width, height), volume.dtype)
    sums, plane, projection = _buffers(pillars, geometry, cone)
    for view in range(len(geometry.angles)):
        walks, ray_ranges = _walks(geometry, cone, view, band)
        for v in range(len(projection)):
            for d in range(len(walks)):
                projection[v, d] = sinogram[v, view, d] * walks[d]["length"] * cone.secants[v, d]
        for m in range(cone.planes):
            near, far, low, high = 1 - m % 2, m % 2, ray_ranges[m, 0], ray_ranges[m, 1]
            if low < high:
                clear(plane)
                for v in range(len(projection)):
                    k, share = _slice_below(geometry, cone, m, v)
                    if k >= 0:
                        p, P = real(share), real(1 - share)
                        for u in range(np.uintp(low), np.uintp(high)):
                            plane[k, u] += P * projection[v, u]
                            plane[k + 1, u] += p * projection[v, u]
                transpose(sums[far, low:high], plane[1:-1, low:high], False)
            for d in range(low, min(high, len(walks))):
                walk = walks[d]
                while _is_before(walk, m):
                    a, b, across, beyond = _advance(walk, m - 1)
                    p, P = real(across), real(1 - across)
                    q, Q = real(beyond), real(1 - beyond)
                    for z in range(height):
                        value = Q * sums[near, d, z] + q * sums[far, d, z]
                        pillars[a, z] += P * value
                        pillars[b, z] += p * value
    for i in range(band[0], band[1]):
        first = (HALO + i - band[0]) * width + HALO
        transpose(volume[:, i], pillars[first : first + geometry.columns, : len(volume)], False)


def backproject_filtered(
    volume: Array, views: Array, geometry: Geometry, cone: Cone, band: tuple[int, int]
) -> None:
    """Feldkamp's sum for each voxel of a band: the views at its shadow, times magnification².

    The views have the axes (angles, detector columns, detector rows), with a zero at each end.
    """
    _, columns, rows = views.shape
    real = volume.dtype.type
    pillars = np.empty((geometry.columns, len(volume)), volume.dtype)
    line = np.empty(rows, volume.dtype)
    for i in range(band[0], band[1]):
        clear(pillars)
        for view in range(len(geometry.angles)):
            cos, sin = direction(geometry.angles[view])
            for j in range(geometry.columns):
                offset, zoom = shadow(geometry, cos, sin, i, j)
                position = geometry.centers[0] + offset
                if 0 <= position < columns - 1:
                    k = int(position)
                    p, P = real(zoom**2 * (position - k)), real(zoom**2 * (k + 1 - position))
                    for v in range(rows):
                        line[v] = P * views[view, k, v] + p * views[view, k + 1, v]
                    rise = zoom / cone.spacing
                    for z in range(len(volume)):
                        level = cone.center + 1 + (z - cone.orbit) * rise
                        if 0 <= level < rows - 1:
                            v = int(level)
                            below, above = line[np.uintp(v)], line[np.uintp(v + 1)]
                            pillars[j, z] += below + real(level - v) * (above - below)
        transpose(volume[:, i], pillars, False)


@jitable
def _rounded_up(count: int) -> int:
    """The next multiple of the tile that `transpose` is quick on."""
    return (count + TILE - 1) // TILE * TILE


@jitable
def _buffers(pillars: Array, geometry: Geometry, cone: Cone) -> tuple[Array, Array, Array]:
    """Zeros for `sums`, `plane` and `projection`.

    `sums` holds two neighbouring planes, with a pillar for each ray. `plane` is one of them
    transposed, with an extra slice at each end. `projection` is one view.
    """
    height, width = pillars.shape[1], _rounded_up(geometry.detectors)
    return (
        np.zeros((2, width, height), pillars.dtype),
        np.zeros((height + 2, width), pillars.dtype),
        np.zeros((len(cone.secants), width), pillars.dtype),
    )


@jitable
def _walks(geometry: Geometry, cone: Cone, view: int, band: tuple[int, int]) -> tuple[Array, Array]:
    """Each ray's walk through a band, and for each plane a range with all rays that reach it."""
    cos, sin = direction(geometry.angles[view])
    width = geometry.columns + 2 * HALO
    axis_depth = geometry.axis_column * sin + geometry.axis_row * cos
    corner = (cone.planes - 1) / 2 - axis_depth / cone.gap  # the depth of pixel (0, 0)
    walks, ray_ranges = np.empty(geometry.detectors, _WALK), np.zeros((cone.planes, 2), np.intp)
    for d in range(geometry.detectors):
        ray, walk = ray_to(geometry, cos, sin, d - geometry.centers[0]), walks[d]
        top, bottom, left, right = window(geometry, ray.transposed, band[0], band[1])
        enter, leave = rows_near(ray, top, bottom, left, right)
        down, across = (sin, cos) if ray.transposed else (cos, sin)
        walk["column"], walk["slope"], walk["length"] = HALO + ray.column, ray.slope, ray.length
        walk["depth"] = corner + ray.column * across / cone.gap
        walk["depth_slope"] = (down + ray.slope * across) / cone.gap
        walk["row_stride"], walk["column_stride"] = (1, width) if ray.transposed else (width, 1)
        walk["origin"] = HALO * walk["row_stride"] - band[0] * width
        walk["row"], walk["end"], walk["step"] = (
            (enter, leave, 1) if walk["depth_slope"] > 0 else (leave - 1, enter - 1, -1)
        )
        if enter < leave:
            first, last = _depth(walk, walk["row"]), _depth(walk, walk["end"] - walk["step"])
            for m in range(int(first), int(last) + 2):
                if not ray_ranges[m, 1]:
                    ray_ranges[m, 0] = d // TILE * TILE
                ray_ranges[m, 1] = _rounded_up(d + 1)
    return walks, ray_ranges


@jitable
def _depth(walk: Array, row: int) -> float:
    depth: float = walk["depth"] + walk["depth_slope"] * row
    return depth


@jitable
def _is_before(walk: Array, plane: int) -> bool:
    return walk["row"] != walk["end"] and _depth(walk, walk["row"]) < plane


@jitable
def _advance(walk: Array, plane: int) -> tuple[Array, Array, float, float]:
    """Take a step: the two pillars that it meets, the second's share, and the next plane's."""
    row = walk["row"]
    walk["row"] += walk["step"]
    position = walk["column"] + walk["slope"] * row
    k = int(position)
    pillar = walk["origin"] + row * walk["row_stride"] + k * walk["column_stride"]
    beside = pillar + walk["column_stride"]
    return np.uintp(pillar), np.uintp(beside), position - k, _depth(walk, row) - plane


@jitable
def _slice_below(geometry: Geometry, cone: Cone, plane: int, row: int) -> tuple[int, float]:
    """The slice below where a detector row's rays cross a plane, and the next slice's share.

    Slices count from 1, as in the padded buffer. The slice is −1 if the rays miss the volume.
    """
    depth = (plane - (cone.planes - 1) / 2) * cone.gap
    height = (row - cone.center) * cone.spacing * (1 + depth / geometry.source_distance)
    level = 1 + cone.orbit + height
    return (int(level), level - math.floor(level)) if 0 < level < cone.slices + 1 else (-1, 0.0)
