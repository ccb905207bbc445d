"""The X-ray transform of a slice, or of a stack of slices."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from splitting._core.arrays import from_numpy, is_complex, namespace, to_numpy
from splitting._core.blocks import Array, Vector
from splitting._core.caching import cached, is_traced
from splitting._core.jit import compiled
from splitting._core.threads import run_in_parallel, thread_count
from splitting._core.validation import checked_count, checked_data
from splitting.operators._axes import array_shape
from splitting.operators._catalogue import xray_loops as loops
from splitting.operators._catalogue.xray_filter import filtered
from splitting.operators._catalogue.xray_geometry import Rays, checked_geometry
from splitting.operators._checked import CheckedOperator

_CROSSINGS_PER_THREAD = 1 << 19  # fewer take less time than waking a thread
_compiled = functools.cache(compiled)


class XRay(CheckedOperator):
    """Line integrals through an image, in pixel units: a sinogram of shape (angles, detectors).

    At angle 0 the rays run down the columns, and they turn about the middle of the image as in
    scikit-image's `radon`. The image is interpolated linearly between the pixels that a ray passes.

    Args:
        shape: (rows, columns), or (slices, rows, columns) for a stack of sinograms.
        angles: In radians, in any order.
        detectors: The number of detector pixels; by default enough for the image's diagonal.
        spacing: The width of a detector pixel, in image pixels.
        center: The detector index onto which the centre of rotation falls; by default the middle,
            (detectors − 1)/2.
        source_distance: From the source to the centre of rotation. A finite one gives a fan beam
            on a flat detector, with the source above row 0 at angle 0.
        detector_distance: From the centre of rotation to the detector of a fan beam.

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
        spacing: float = 1.0,
        center: float | None = None,
        source_distance: float = math.inf,
        detector_distance: float = 0.0,
    ) -> None:
        shape = array_shape(shape)
        if len(shape) < 2:
            raise ValueError(f"shape must be (rows, columns) or a stack of those, got {shape}")
        self._geometry = checked_geometry(
            shape[-2:], angles, detectors, spacing, center, source_distance, detector_distance
        )
        self._watch("angles", angles)
        super().__init__(shape, (*shape[:-2], len(self.angles), self.detectors))

    @property
    def angles(self) -> Array:
        """The angle of each view, in radians."""
        return self._geometry.angles.copy()

    @property
    def detectors(self) -> int:
        """The number of detector pixels."""
        return self._geometry.detectors

    def apply(self, x: Vector) -> Vector:
        return self._by_slices(self._project, self._input(x), self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        return self._by_slices(self._backproject, self._output(y), self.in_shape)

    def subsets(self, count: int) -> list[tuple[XRay, Any]]:
        """Scanners that each take every `count`-th view."""
        angles = self._geometry.angles
        count, parts = min(checked_count("count", count, least=1), len(angles)), []
        for first in range(count):
            part, views = object.__new__(XRay), slice(first, None, count)
            part._geometry = dataclasses.replace(self._geometry, angles=angles[views])
            part.in_shape = self.in_shape
            part.out_shape = (*self.in_shape[:-2], len(angles[views]), self.detectors)
            parts.append((part, (..., views, slice(None))))
        return parts

    def filtered_backprojection(self, sinogram: Any) -> Array:
        """The classical direct reconstruction, with the ramp filter.

        It needs many angles over half a turn, and for a fan beam over half a turn plus the fan.
        They may be spaced unevenly.
        """
        sinogram = self._output(checked_data("sinogram", sinogram))
        return self._by_slices(self._invert, sinogram, self.in_shape)

    def absolute_sums(self) -> tuple[Array, Array]:
        """Σⱼ|Aᵢⱼ| for each ray i and Σᵢ|Aᵢⱼ| for each pixel j, in the shapes of Ax and x.

        Their reciprocals are valid diagonal steps σ and τ.
        """
        return (
            self._by_slices(self._project, np.ones(self.in_shape), self.out_shape),
            self._by_slices(self._backproject, np.ones(self.out_shape), self.in_shape),
        )

    def _norm(self, template: Vector | None) -> float:
        # A*A has no negative entry, so for v > 0 the greatest entry of A*Av/v bounds its largest
        # eigenvalue (Collatz and Wielandt). The power method brings that down to the eigenvalue.
        v = np.ones((1, *self.in_shape[-2:]))
        for _ in range(30):
            image = self._backproject(self._project(v))
            upper = float(np.max(image[v > 0] / v[v > 0]))
            if upper * np.sum(v * v) <= 1.002 * np.sum(v * image):
                break
            v = image / upper
        return math.sqrt(upper * (1 + 1e-12))

    def _output(self, y: Any) -> Vector:
        shape = tuple(getattr(y, "shape", ()))
        if shape != self.out_shape and sorted(shape) == sorted(self.out_shape):
            raise ValueError(
                f"the sinogram has shape {shape}, but {self!r} has angles before detectors: "
                "transpose it"
            )
        return super()._output(y)

    def _by_slices(self, action: Callable[[Array], Array], x: Array, shape: Any) -> Array:
        """An action on stacks of real NumPy slices, for any array."""
        if namespace(x) is not np:
            if is_traced(x):
                raise TypeError(f"{self!r} runs in NumPy, so it cannot be traced or differentiated")
            return from_numpy(self._by_slices(action, to_numpy(x), shape), x)
        if is_complex(x):
            result = np.empty(shape, x.dtype)
            result.real, result.imag = (self._by_slices(action, p, shape) for p in (x.real, x.imag))
            return result
        return action(np.ascontiguousarray(x).reshape(-1, *x.shape[-2:])).reshape(shape)

    def _project(self, images: Array) -> Array:
        geometry = self._geometry
        sinograms = np.empty((len(images), len(geometry.angles) * geometry.detectors), images.dtype)
        sizes = (geometry.detectors,) if geometry.is_parallel else ()
        calls = []
        for transposed, tables in self._tables:
            source = images.swapaxes(1, 2) if transposed else images
            if not geometry.is_parallel:
                source = np.pad(source, [(0, 0), (0, 0), (loops.PADDING, loops.PADDING)])
            source = np.ascontiguousarray(source)
            for first, end in self._shares(len(tables[0]), len(images), len(tables[0])):
                calls.append((source, sinograms, *sizes, *(table[first:end] for table in tables)))
        loop = loops.project_parallel if geometry.is_parallel else loops.project_fan
        self._run(loop, calls, len(images))
        return sinograms

    def _backproject(self, sinograms: Array) -> Array:
        geometry = self._geometry
        sinograms = sinograms.reshape(len(sinograms), -1)
        sizes, padding = ((geometry.detectors,), 0) if geometry.is_parallel else ((), loops.PADDING)
        calls, parts = [], []
        for transposed, tables in self._tables:
            rows, columns = self.in_shape[-2:][:: -1 if transposed else 1]
            target = np.zeros((len(sinograms), rows, columns + 2 * padding), sinograms.dtype)
            for band in self._shares(rows, len(sinograms), len(tables[0])):
                calls.append((target, sinograms, *sizes, *band, *tables))
            part = target[..., padding : padding + columns]
            parts.append(part.swapaxes(1, 2) if transposed else part)
        loop = loops.backproject_parallel if geometry.is_parallel else loops.backproject_fan
        self._run(loop, calls, len(sinograms))
        return np.ascontiguousarray(sum(parts[1:], parts[0]))

    def _invert(self, sinograms: Array) -> Array:
        geometry = self._geometry
        # A zero at each end lets a view fade out, rather than stop at its last sample.
        views = np.pad(filtered(sinograms, geometry), [(0, 0), (0, 0), (1, 1)])
        images = np.zeros((len(views), geometry.rows, geometry.columns), sinograms.dtype)
        scanner = geometry.center + 1, geometry.central_spacing, geometry.source_distance
        bands = _parts(geometry.rows, self._threads(len(views)))
        calls = [(images, views, *band, *geometry.directions(), *scanner) for band in bands]
        self._run(loops.smear, calls, len(views))
        return images

    @cached
    def _tables(self) -> list[tuple[bool, tuple[Array, ...]]]:
        """For each group of rays, whether it works on the transposed image, and its arguments."""
        geometry = self._geometry
        return [
            (rays.transposed, rays[1:] if geometry.is_parallel else rays[1:-1] + self._visits(rays))
            for rays in geometry.rays()
        ]

    def _visits(self, rays: Rays) -> tuple[Array, Array]:
        """The first row in which each ray is near the image, and the one after the last."""
        rows, columns = self.in_shape[-2:][:: -1 if rays.transposed else 1]
        slope = np.where(abs(rays.slope) < 1e-12, 1e-12, rays.slope)
        # Half a column beyond the last that gives any weight, so that rounding does not matter.
        ends = (np.array([[-1.5], [columns + 0.5]]) - rays.column) / slope + (rows - 1) / 2
        enter, leave = np.clip(np.ceil(np.sort(ends, axis=0)), 0, rows).astype(np.intp)
        return enter, leave

    def _threads(self, slices: int) -> int:
        crossings = slices * math.prod(self.in_shape[-2:]) * self.out_shape[-2]
        return max(1, min(thread_count(), crossings // _CROSSINGS_PER_THREAD))

    def _shares(self, count: int, slices: int, rays: int) -> list[tuple[int, int]]:
        """range(count) in one part for each thread that a group of so many rays deserves."""
        share = rays / sum(len(tables[0]) for _, tables in self._tables)
        return _parts(count, math.ceil(self._threads(slices) * share - 0.1) or 1)

    def _run(self, loop: Callable[..., None], calls: list[Any], slices: int) -> None:
        if self._threads(slices) > 1:
            run_in_parallel(_compiled(loop), calls)
        else:
            for arguments in calls:
                _compiled(loop)(*arguments)


def _parts(count: int, parts: int) -> list[tuple[int, int]]:
    return list(pairwise(sorted({count * k // parts for k in range(parts + 1)})))
