"""A scanner's geometry, and the checks of the arguments that give it.

Points are (x, y) = (column, row), measured in pixels from the axis of rotation. At the angle θ
the detector lies along (cos θ, −sin θ), and the central ray runs along (sin θ, cos θ). The
detector is replaced by one through the axis that catches the same rays.
"""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import to_numpy
from splitting._core.blocks import Array
from splitting._core.validation import checked_count, checked_data, checked_number


class Geometry(NamedTuple):
    """A scanner as seen along its axis. All lengths but `pixel_size` are in pixels.

    Attributes:
        axis_row: With `axis_column`, the position of the axis in the image.
        spacing: The width of a pixel of the detector through the axis.
        centers: The detector index of the axis: one for all slices, or one for each.
        source_distance: Infinite for a parallel beam, and negative if the rays run the other way.
    """

    rows: int
    columns: int
    axis_row: float
    axis_column: float
    angles: Array
    detectors: int
    spacing: float
    centers: Array
    source_distance: float
    pixel_size: float

    @property
    def is_parallel(self) -> bool:
        return math.isinf(self.source_distance)

    @property
    def radius(self) -> float:
        """From the axis to the farthest corner of the image."""
        sides = (self.rows, self.axis_row), (self.columns, self.axis_column)
        return math.hypot(*(max(axis + 0.5, length - 0.5 - axis) for length, axis in sides))

    def offsets(self, center: float) -> Array:
        """The position of each detector pixel."""
        return (np.arange(self.detectors) - center) * self.spacing


def checked_geometry(
    plane: tuple[int, ...],
    angles: Any,
    detectors: Any,
    spacing: Any,
    centers: Array | None,
    source_distance: float,
    detector_distance: float,
    pixel_size: float,
) -> Geometry:
    """The arguments of `XRay`, checked, with their defaults, and in pixels."""
    rows, columns = plane
    pixel_size = checked_number("pixel_size", pixel_size, positive=True)
    if source_distance != math.inf:
        source_distance = checked_number("source_distance", source_distance)
    elif checked_number("detector_distance", detector_distance):
        raise ValueError("detector_distance belongs to a fan beam: give source_distance too")
    radius, distance = math.hypot(rows, columns) / 2, source_distance / pixel_size
    require_source_outside(distance, radius, pixel_size)
    spacing = spacing_at_axis(spacing, source_distance, detector_distance, pixel_size)
    shadow = 2 * radius / math.sqrt(1 - (radius / distance) ** 2)
    detectors = detector_count(detectors, shadow / spacing, columns)
    return Geometry(
        rows, columns, (rows - 1) / 2, (columns - 1) / 2, _radians(angles), detectors, spacing,
        np.array([(detectors - 1) / 2]) if centers is None else centers, distance, pixel_size,
    )  # fmt: skip


def require_source_outside(distance: float, radius: float, pixel_size: float) -> None:
    if abs(distance) <= radius:
        raise ValueError(
            f"source_distance is {abs(distance) * pixel_size:g}, which puts the source inside the "
            f"image: with pixel_size={pixel_size:g}, the corners are {radius * pixel_size:.4g} "
            "from the axis. Give all lengths, and pixel_size, in one unit"
        )


def spacing_at_axis(
    spacing: Any, source_distance: float, detector_distance: float, pixel_size: float
) -> float:
    """The width in pixels of a detector pixel's beam, where that passes the axis."""
    spacing = pixel_size if spacing is None else checked_number("spacing", spacing, positive=True)
    magnification = 1 + checked_number("detector_distance", detector_distance) / source_distance
    return float(spacing / pixel_size / magnification)


def detector_count(given: Any, needed: float, pixels: int) -> int:
    """The given count, or `needed` rounded up to the parity of `pixels`.

    With the same parity, the rays at angle 0 can pass through the centres of pixels.
    """
    if given is None:
        given = math.ceil(needed) + (math.ceil(needed) - pixels) % 2
    return checked_count("detectors", given, least=1)


def real_numbers(name: str, values: Any) -> Array:
    """A NumPy copy in double precision."""
    values = checked_data(name, values, real=True)
    return np.array(values if isinstance(values, float) else to_numpy(values), dtype=float)


def _radians(angles: Any) -> Array:
    angles = np.atleast_1d(real_numbers("angles", angles))
    if angles.ndim != 1:
        raise ValueError(f"angles must have one axis, got shape {angles.shape}")
    reach = abs(angles).max()
    if reach > 4.001 * math.pi:
        message = (
            f"angles are in radians, but reach {reach:.4g}, which looks like degrees: pass "
            "np.deg2rad(angles), or angles % (2 * np.pi) if they are radians"
        )
        if _look_like_degrees(angles):
            raise ValueError(message)
        if reach <= 360:
            warnings.warn(message, stacklevel=4)
    return angles


def _look_like_degrees(angles: Array) -> bool:
    """Whether the angles are whole tenths, or divide a multiple of 90 into equal steps."""

    def whole(values: Any) -> bool:
        return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-5))

    steps = np.diff(angles)
    if len(steps) and np.allclose(steps, steps[0], rtol=1e-4, atol=0):
        spans = steps.mean() * np.array([len(steps), len(angles)])
        if any(abs(span) > 1 and whole(span / 90) for span in spans):
            return True
    return whole(10 * angles)
