"""The X-ray transform of a slice, or of a stack of slices."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from splitting._core.blocks import Array, Shape
from splitting.operators._axes import array_shape
from splitting.operators._catalogue.ct.astra import read_astra
from splitting.operators._catalogue.ct.cone_beam import ConeBeam
from splitting.operators._catalogue.ct.filtering import filtered
from splitting.operators._catalogue.ct.geometry import Geometry, checked_geometry, real_numbers
from splitting.operators._catalogue.ct.scanner import Scanner


class XRay(Scanner):
    """Line integrals through an image: a sinogram of shape (angles, detectors).

    At angle 0 the rays run down the columns, and they turn about the middle of the image as in
    scikit-image's `radon`. The image is interpolated linearly between the pixels that a ray passes.

    Args:
        shape: (rows, columns), or (slices, rows, columns) for a stack of sinograms.
        angles: In radians, in any order.
        detectors: The number of detector pixels; by default enough for the image's diagonal.
        spacing: The width of a detector pixel; by default `pixel_size`.
        center: The detector index onto which the centre of rotation falls, or one for each slice;
            by default the middle, (detectors − 1)/2.
        source_distance: From the source to the centre of rotation. A finite one gives a fan beam
            on a flat detector, with the source above row 0 at angle 0.
        detector_distance: From the centre of rotation to the detector of a fan beam.
        pixel_size: The width of an image pixel. The other lengths and the line integrals are in
            its unit, so with millimetres the image is attenuation per millimetre.

    >>> XRay((2, 2), [0, np.pi / 2], detectors=2) @ [[1, 2], [3, 4]]
    array([[4., 6.],
           [7., 3.]])
    """

    def __init__(
        self,
        shape: Sequence[int],
        angles: Any,
        detectors: int | None = None,
        *,
        spacing: float | None = None,
        center: Any = None,
        source_distance: float = math.inf,
        detector_distance: float = 0.0,
        pixel_size: float = 1.0,
    ) -> None:
        shape = array_shape(shape)
        if len(shape) < 2:
            raise ValueError(f"shape must be (rows, columns) or a stack of those, got {shape}")
        centers = None if center is None else _checked_centers(center, shape[:-2])
        self._geometry = checked_geometry(
            shape[-2:], angles, detectors, spacing, centers,
            source_distance, detector_distance, pixel_size,
        )  # fmt: skip
        self._watch("angles", angles)
        self._watch("center", center)
        super().__init__(shape, (*shape[:-2], len(self.angles), self.detectors))

    @staticmethod
    def from_astra(proj_geom: Mapping[str, Any], vol_geom: Mapping[str, Any]) -> XRay | ConeBeam:
        """The scanner that ASTRA's two dictionaries describe, for arrays in ASTRA's order.

        The types "parallel", "fanflat" and "parallel3d" give an `XRay`, and "cone" a `ConeBeam`.
        So do their "_vec" forms, if the vectors are those of a circular scan. The volume's window
        may lie off the axis, but its pixels must be square. ASTRA is not imported.

        >>> views = dict(type="parallel", DetectorWidth=1, DetectorCount=2, ProjectionAngles=[0])
        >>> XRay.from_astra(views, dict(GridRowCount=2, GridColCount=2)) @ [[1, 2], [3, 4]]
        array([[4., 6.]])
        """
        scan = read_astra(proj_geom, vol_geom)
        scanner = (ConeBeam if scan.is_cone else XRay)(**scan.arguments)
        scanner._geometry = scan.placed(scanner._geometry)
        if isinstance(scanner, ConeBeam):
            scanner._orbit = scan.axis[0]
        return scanner

    @property
    def detectors(self) -> int:
        """The number of detector pixels."""
        return self._geometry.detectors

    def _with(self, geometry: Geometry) -> XRay:
        twin: XRay = self._copy_into(XRay, geometry)
        return twin

    def _detectors_of(self, shape: Shape) -> int | None:
        return shape[-1] if shape[:-1] == self.out_shape[:-1] else None

    def _distinct_slices(self) -> int:
        return len(self._geometry.centers)

    def _loops(self) -> Any:
        from splitting.operators._catalogue.ct import fan_loops, parallel_loops

        return parallel_loops if self._geometry.is_parallel else fan_loops

    def _project(self, images: Array) -> Array:
        sinograms = np.empty((len(images), *self.out_shape[-2:]), images.dtype)
        self._by_views(self._loops().project, len(images), images, sinograms, self._geometry)
        return sinograms

    def _backproject(self, sinograms: Array) -> Array:
        images = np.empty((len(sinograms), *self.in_shape[-2:]), sinograms.dtype)
        self._by_bands(self._loops().backproject, len(images), images, sinograms, self._geometry)
        return images

    def _invert(self, sinograms: Array) -> Array:
        from splitting.operators._catalogue.ct.fan_loops import backproject_filtered

        images = np.empty((len(sinograms), *self.in_shape[-2:]), sinograms.dtype)
        centers = self._geometry.centers
        alike = (np.split(stack, len(centers)) for stack in (images, sinograms))
        for center, target, source in zip(centers, *alike, strict=True):
            self._by_bands(
                backproject_filtered, len(target), target, *filtered(source, self._geometry, center)
            )
        return images


def _checked_centers(center: Any, stack: Shape) -> Array:
    centers = real_numbers("center", center)
    if centers.ndim and not stack:
        raise TypeError(f"center must be one number, a position on the detector, got {center!r}")
    if centers.shape not in ((), stack):
        raise ValueError(
            f"center must be one number, or one for each slice in the shape {stack}, "
            f"but has shape {centers.shape}"
        )
    return centers.ravel()
