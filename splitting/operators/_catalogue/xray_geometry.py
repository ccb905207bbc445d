"""Where the rays of a scanner run.

Points are (x, y) = (column, row), measured in pixels from the middle of the image. At the angle θ
the detector lies along (cos θ, −sin θ), and the central ray runs along (sin θ, cos θ).
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import to_numpy
from splitting._core.blocks import Array
from splitting._core.validation import checked_count, checked_data, checked_number


class Rays(NamedTuple):
    """The rays that cross an image's rows at 45° or more; or its columns, if `transposed`.

    Each entry stands for one ray of a fan, or for the first ray of a parallel view.

    Attributes:
        index: Its place in the flattened sinogram.
        column: Where it crosses the middle row.
        slope: How many columns it moves from one row to the next.
        length: Its length between two rows.
        pitch: The columns between two rays of a parallel view.
    """

    transposed: bool
    index: Array
    column: Array
    slope: Array
    length: Array
    pitch: Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """A scanner, in the terms of `XRay`. A parallel beam has an infinite `source_distance`."""

    rows: int
    columns: int
    angles: Array
    detectors: int
    spacing: float
    center: float
    source_distance: float
    detector_distance: float

    @property
    def is_parallel(self) -> bool:
        return self.source_distance == math.inf

    @property
    def central_spacing(self) -> float:
        """The spacing of a detector that would catch the same rays at the centre of rotation."""
        return self.spacing / (1 + self.detector_distance / self.source_distance)

    def offsets(self) -> Array:
        """The position of each pixel of that detector."""
        return (np.arange(self.detectors) - self.center) * self.central_spacing

    def directions(self) -> tuple[Array, Array]:
        """cos θ and sin θ, with exact zeros, so that a ray beside the image does not graze it."""
        cos, sin = (
            np.where(abs(v) < 1e-14, 0.0, v) for v in (np.cos(self.angles), np.sin(self.angles))
        )
        return cos, sin

    def rays(self) -> list[Rays]:
        """All rays, in at most two groups."""
        cos, sin = (v[:, None] for v in self.directions())
        offsets = self.offsets()[: 1 if self.is_parallel else None]
        x, y = offsets * cos, -offsets * sin
        dx, dy = sin + x / self.source_distance, cos + y / self.source_distance
        index = self.detectors * np.arange(len(self.angles))[:, None] + np.arange(len(offsets))
        along = [np.broadcast_to(v, x.shape) for v in (cos, -sin)]
        crosses_rows = abs(dy) >= abs(dx)

        def group(transposed: bool, width: int, *pairs: Any) -> Rays:
            chosen = crosses_rows != transposed
            (x, y), (dx, dy), (ax, ay) = (
                [v[chosen] for v in (pair[::-1] if transposed else pair)] for pair in pairs
            )
            slope = dx / dy
            column = x - slope * y + (width - 1) / 2
            pitch = (ax - slope * ay) * self.spacing
            return Rays(transposed, index[chosen], column, slope, np.hypot(1, slope), pitch)

        groups = (
            group(transposed, width, (x, y), (dx, dy), along)
            for transposed, width in [(False, self.columns), (True, self.rows)]
        )
        return [rays for rays in groups if len(rays.index)]


def checked_geometry(
    plane: tuple[int, ...],
    angles: Any,
    detectors: int | None,
    spacing: float,
    center: float | None,
    source_distance: float,
    detector_distance: float,
) -> Geometry:
    """The arguments of `XRay`, checked and with their defaults."""
    rows, columns = plane
    radius = math.hypot(rows, columns) / 2
    spacing = checked_number("spacing", spacing, positive=True)
    detector_distance = checked_number("detector_distance", detector_distance)
    if source_distance != math.inf:
        source_distance = checked_number("source_distance", source_distance)
        if source_distance <= radius:
            raise ValueError(
                f"source_distance is {source_distance:g}, which puts the source inside the image: "
                f"it is in pixels, and the corners are {radius:.4g} from the centre"
            )
    elif detector_distance:
        raise ValueError("detector_distance belongs to a fan beam: give source_distance too")
    if detectors is None:
        magnification = 1 + detector_distance / source_distance
        shadow = 2 * radius * magnification / math.sqrt(1 - (radius / source_distance) ** 2)
        detectors = math.ceil(shadow / spacing)
        detectors += (detectors - columns) % 2  # so that at angle 0 the rays run along columns
    detectors = checked_count("detectors", detectors, least=1)
    center = checked_data("center", (detectors - 1) / 2 if center is None else center, real=True)
    if not isinstance(center, float):
        raise TypeError(f"center must be one number, a position on the detector, got {center!r}")
    return Geometry(
        rows, columns, _radians(angles), detectors, spacing, center, source_distance,
        detector_distance,
    )  # fmt: skip


def _radians(angles: Any) -> Array:
    angles = checked_data("angles", angles, real=True)
    angles = np.array([angles] if isinstance(angles, float) else to_numpy(angles), dtype=float)
    if angles.ndim != 1:
        raise ValueError(f"angles must have one axis, got shape {angles.shape}")
    reach = abs(angles).max()
    if reach > 4.001 * math.pi:
        message = (
            f"angles are in radians, but reach {reach:.4g}, which looks like degrees: pass "
            "np.deg2rad(angles), or angles % (2 * np.pi) if they are radians"
        )
        if _are_round(angles):
            raise ValueError(message)
        if reach <= 360:
            warnings.warn(message, stacklevel=4)
    return angles


def _are_round(angles: Array) -> bool:
    """Whether the angles are whole tenths, or divide a multiple of 90 evenly, as no radians do."""

    def whole(values: Any) -> bool:
        return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-5))

    steps = np.diff(angles)
    if len(steps) and np.allclose(steps, steps[0], rtol=1e-4, atol=0):
        spans = steps.mean() * np.array([len(steps), len(angles)])
        if any(abs(span) > 1 and whole(span / 90) for span in spans):
            return True
    return whole(10 * angles)
