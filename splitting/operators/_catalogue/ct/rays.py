"""What the loops share: where a ray runs, and strips of an image.

All follow Joseph's method: a ray takes from each row the value where it crosses, interpolated
linearly. A ray that is nearer to the rows' direction does so in the transposed image.

A call writes only its own views, or its own band of rows, and sums in an order that does not
depend on which those are, so the result is the same on any number of threads. An index is cast to
`np.uintp` where that saves Numba's test for a negative one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from numba.extending import register_jitable

from splitting._core.blocks import Array
from splitting.operators._catalogue.ct.geometry import Geometry
from splitting.operators._catalogue.ct.transposition import transpose

Function = TypeVar("Function", bound=Callable[..., Any])

STRIP = 64  # rows that several views work on while they are in the cache
HALO = 2  # zeros on each side of a row, which a ray may read in the rows that `rows_near` gives


def jitable(function: Function) -> Function:
    """Let compiled loops call a function, with fused multiply-adds allowed as in the loops."""
    return cast(Function, register_jitable(fastmath={"contract"})(function))


class Ray(NamedTuple):
    """A line through the image, or through the transposed one.

    Attributes:
        column: Where it crosses row 0.
        slope: How many columns it moves from one row to the next, at most 1.
        length: Its length between two rows, in the user's unit.
        pitch: The columns from it to the next ray of a parallel view.
    """

    transposed: bool
    column: float
    slope: float
    length: float
    pitch: float


@jitable
def direction(angle: float) -> tuple[float, float]:
    """cos θ and sin θ, with exact zeros, so that a ray beside the image does not graze it."""
    cos, sin = math.cos(angle), math.sin(angle)
    return 0.0 if abs(cos) < 1e-14 else cos, 0.0 if abs(sin) < 1e-14 else sin


@jitable
def ray_to(geometry: Geometry, cos: float, sin: float, detector: float) -> Ray:
    """The ray to the point of the detector that is so many of its pixels from the axis."""
    along_x, along_y = cos * geometry.spacing, -sin * geometry.spacing
    x, y = detector * along_x, detector * along_y
    dx, dy = sin + x / geometry.source_distance, cos + y / geometry.source_distance
    x, y = x + geometry.axis_column, y + geometry.axis_row
    transposed = abs(dy) < abs(dx)
    if transposed:
        x, y, dx, dy, along_x, along_y = y, x, dy, dx, along_y, along_x
    slope = dx / dy
    length = geometry.pixel_size * math.sqrt(1 + slope * slope)
    return Ray(transposed, x - slope * y, slope, length, along_x - slope * along_y)


@jitable
def window(geometry: Geometry, transposed: bool, first: int, end: int) -> tuple[int, int, int, int]:
    """A band of the image's rows as (top, bottom, left, right), after any transposition."""
    return (0, geometry.columns, first, end) if transposed else (first, end, 0, geometry.columns)


@jitable
def rows_near(ray: Ray, top: int, bottom: int, left: int, right: int) -> tuple[int, int]:
    """The range of rows in which a ray is near a window."""
    slope = ray.slope if abs(ray.slope) > 1e-12 else 1e-12
    # Half a column beyond the last that gives any weight, so that rounding does not matter.
    one, other = (left - 1.5 - ray.column) / slope, (right + 0.5 - ray.column) / slope
    enter, leave = max(min(one, other), top), min(max(one, other), bottom)
    return (math.ceil(enter), math.ceil(leave)) if enter < leave else (top, top)


@jitable
def shadow(geometry: Geometry, cos: float, sin: float, i: int, j: int) -> tuple[float, float]:
    """How many detector pixels from the axis a pixel's shadow falls, and its magnification."""
    x, y = j - geometry.axis_column, i - geometry.axis_row
    zoom = 1 / (1 + (x * sin + y * cos) / geometry.source_distance)
    return zoom * (x * cos - y * sin) / geometry.spacing, zoom


@jitable
def read_strip(
    strip: Array, margin: int, image: Array, transposed: bool, top: int, bottom: int
) -> None:
    """Copy rows of the image, or of the transposed one, to the strip's columns from `margin` on."""
    if transposed:
        transpose(strip[: bottom - top, margin : margin + len(image)], image[:, top:bottom], False)
    else:
        for i in range(top, bottom):
            row, copy = image[i], strip[i - top, margin:]
            for j in range(len(row)):
                copy[j] = row[j]


@jitable
def clear(block: Array) -> None:
    """Set a contiguous array to zero, which compiles sooner and runs faster than `[:] = 0`."""
    entries = block.reshape(-1)
    for k in range(len(entries)):
        entries[k] = 0
