"""The X-ray transform of a volume in a circular cone-beam scan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.blocks import Array, Shape
from splitting._core.caching import cached
from splitting._core.validation import checked_number
from splitting.operators._axes import array_shape
from splitting.operators._catalogue.ct.filtering import filtered
from splitting.operators._catalogue.ct.geometry import (
    Geometry,
    checked_geometry,
    detector_count,
    real_numbers,
    spacing_at_axis,
)
from splitting.operators._catalogue.ct.scanner import Scanner

_MOST_SLICES_PER_PLANE = 0.5  # that the steepest ray climbs between two planes of equal depth


class Cone(NamedTuple):
    """What a cone adds to the `Geometry` of its fan, in pixels.

    Attributes:
        orbit: The slice in whose plane the source runs.
        center: The detector row onto which that plane falls.
        spacing: The height of a pixel of the detector through the axis.
        secants: For each detector pixel, its ray's length over that of the fan's ray.
        planes: The number of planes of equal depth, which lie `gap` apart around the axis.
    """

    slices: int
    orbit: float
    center: float
    spacing: float
    secants: Array
    planes: int
    gap: float


class ConeBeam(Scanner):
    """Line integrals through a volume, from a source that circles it, onto a flat detector.

    The output has the shape (detector rows, angles, detector columns). The axis of rotation runs
    through the middle of the slices, detector rows count as slices do, and the middle plane is the
    fan of `XRay`.

    Args:
        shape: (slices, rows, columns).
        angles: In radians, in any order.
        detectors: The detector's (rows, columns); by default enough for the whole volume.
        source_distance: From the source to the axis.
        detector_distance: From the axis to the detector.
        spacing: The size of a detector pixel, or its (height, width); by default `pixel_size`.
        center: The detector's (row, column) at which the ray through the middle of the volume
            arrives; by default the middle. One number is the column.
        pixel_size: The size of a voxel. The other lengths and the line integrals are in its unit.

    >>> A = ConeBeam((1, 2, 2), [0.0], (1, 2), source_distance=1e9)
    >>> (A @ [[[1, 2], [3, 4]]]).round(6)
    array([[[4., 6.]]])
    """

    def __init__(
        self,
        shape: Sequence[int],
        angles: Any,
        detectors: Sequence[int] | None = None,
        *,
        source_distance: float,
        detector_distance: float = 0.0,
        spacing: Any = None,
        center: Any = None,
        pixel_size: float = 1.0,
    ) -> None:
        shape = array_shape(shape)
        if len(shape) != 3:
            raise ValueError(f"shape must be (slices, rows, columns), got {shape}")
        if source_distance == math.inf:
            raise ValueError("source_distance must be finite: XRay takes a stack of parallel beams")
        if detectors is not None and not np.ndim(detectors):
            raise ValueError(f"detectors must be (rows, columns), got {detectors!r}")
        self._watch("angles", angles)
        self._watch("center", center)
        rows, columns = _pair("detectors", detectors, None)
        height, width = _pair("spacing", spacing, spacing)
        row, column = _pair(
            "center", center if center is None else real_numbers("center", center), None
        )
        lengths = checked_number("source_distance", source_distance), detector_distance, pixel_size
        centers = None if column is None else np.array([column])
        self._geometry = fan = checked_geometry(
            shape[1:], angles, columns, width, centers, *lengths
        )
        self._spacing = spacing_at_axis(height, lengths[0], detector_distance, fan.pixel_size)
        shadow = shape[0] / (1 - fan.radius / fan.source_distance)
        rows = detector_count(rows, shadow / self._spacing, shape[0])
        self._orbit = (shape[0] - 1) / 2
        self._center = (rows - 1) / 2 if row is None else float(row)
        super().__init__(shape, (rows, len(fan.angles), fan.detectors))

    @property
    def detectors(self) -> tuple[int, int]:
        """The detector's rows and columns."""
        return self.out_shape[0], self.out_shape[2]

    @cached
    def _cone(self) -> Cone:
        fan, slices = self._geometry, self.in_shape[0]
        heights = (np.arange(self.out_shape[0]) - self._center) * self._spacing
        ranges = np.hypot(fan.source_distance, fan.offsets(fan.centers[0]))
        secants = np.hypot(1, heights[:, None] / ranges)
        # A ray that is too steep for the volume's nearest edge misses it.
        distance, tallest = abs(fan.source_distance), max(self._orbit + 1, slices - self._orbit)
        steepest = min(abs(heights).max() / distance, tallest / (distance - fan.radius), 1.0)
        depth = 2 * (fan.radius + 2)  # a ray also visits a rim of zeros
        planes = 2 + int(depth * steepest / _MOST_SLICES_PER_PLANE)
        return Cone(
            slices, self._orbit, self._center, self._spacing, secants, planes, depth / (planes - 1)
        )

    def _with(self, geometry: Geometry) -> ConeBeam:
        twin: ConeBeam = self._copy_into(ConeBeam, geometry)
        twin._cone = self._cone
        return twin

    def _detectors_of(self, shape: Shape) -> tuple[int, int]:
        return shape[0], shape[2]

    def _project(self, images: Array) -> Array:
        from splitting.operators._catalogue.ct import cone_loops as loops

        pillars, sinogram = loops.empty_pillars(images), np.empty(self.out_shape, images.dtype)
        self._by_bands(loops.copy_to_pillars, len(images), pillars, images)
        self._by_views(loops.project, len(images), pillars, sinogram, self._geometry, self._cone)
        return sinogram

    def _backproject(self, sinograms: Array) -> Array:
        from splitting.operators._catalogue.ct.cone_loops import backproject

        volume = np.empty(self.in_shape, sinograms.dtype)
        self._by_bands(backproject, len(volume), volume, sinograms, self._geometry, self._cone)
        return volume

    def _invert(self, sinograms: Array) -> Array:
        from splitting.operators._catalogue.ct.cone_loops import backproject_filtered

        fan, volume = self._geometry, np.empty(self.in_shape, sinograms.dtype)
        cosine_weighted = sinograms / self._cone.secants[:, None].astype(sinograms.dtype)
        views, fan = filtered(cosine_weighted, fan, fan.centers[0])
        views = np.ascontiguousarray(np.pad(np.moveaxis(views, 0, 2), [(0, 0), (0, 0), (1, 1)]))
        self._by_bands(backproject_filtered, len(volume), volume, views, fan, self._cone)
        return volume


def _pair(name: str, value: Any, first: Any) -> tuple[Any, Any]:
    """An argument's entries for the rows and the columns. A single value gives (first, value)."""
    if not np.ndim(value):
        return first, value
    if np.shape(value) != (2,):
        raise ValueError(
            f"{name} must have one entry for the rows and one for the columns, got {value!r}"
        )
    return value[0], value[1]
