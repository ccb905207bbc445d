"""Reading the dictionaries by which the ASTRA toolbox describes a scanner.

ASTRA's x runs along the columns. Its y runs against the rows of an image, but with the rows of a
volume, and its z runs with the slices. At angle 0 its source is on the negative y-axis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from splitting._core.blocks import Array
from splitting._core.validation import checked_count, checked_number
from splitting.operators._catalogue.ct.geometry import (
    Geometry,
    real_numbers,
    require_source_outside,
)

_AXES = {"parallel": 2, "fanflat": 2, "parallel3d": 3, "cone": 3}
_ROUNDING = 1e-5  # relative; ASTRA hands out its vectors in single precision


class Scan(NamedTuple):
    """The arguments of `XRay` or `ConeBeam`, and the placement that those cannot express.

    Attributes:
        axis: The array index of the point around which the source turns.
        side: −1 if the source is opposite to where `XRay` has it.
    """

    is_cone: bool
    arguments: dict[str, Any]
    axis: list[float]
    side: float

    def placed(self, geometry: Geometry) -> Geometry:
        distance = self.side * geometry.source_distance
        geometry = geometry._replace(
            axis_row=self.axis[-2], axis_column=self.axis[-1], source_distance=distance
        )
        require_source_outside(distance, geometry.radius, geometry.pixel_size)
        return geometry


class _Orbit(NamedTuple):
    """A circular scan, in ASTRA's unit.

    Attributes:
        source_distance: With `detector_distance`, negative if the rays run against (sin θ, cos θ).
        width: With `height`, the size of a detector pixel.
        shift: With `lift`, from the ray through the axis to the detector's middle.
        level: The z of the source.
    """

    angles: Array
    source_distance: float
    detector_distance: float
    width: float
    height: float = math.nan
    shift: float = 0.0
    lift: float = 0.0
    level: float = 0.0


def read_astra(proj_geom: Mapping[str, Any], vol_geom: Mapping[str, Any]) -> Scan:
    views, volume = _Entries("proj_geom", proj_geom), _Entries("vol_geom", vol_geom)
    kind = str(views["type"]).removesuffix("_vec")
    if kind not in _AXES:
        raise ValueError(
            f"proj_geom has the type {views['type']!r}, but these are known: "
            f"{', '.join(_AXES)}, and their _vec forms"
        )
    if unknown := [*views.options]:
        raise ValueError(f"proj_geom has the options {unknown}, which cannot be followed")
    axes, is_parallel = _AXES[kind], kind.startswith("parallel")
    if ("GridSliceCount" in volume) != (axes == 3):
        raise ValueError(f"proj_geom of the type {kind!r} needs a vol_geom with {axes} axes")
    shape, pixel_size, axis = _window(volume, axes)
    read = _from_numbers if kind == views["type"] else _from_vectors
    orbit = read(views, axes, is_parallel)
    side = math.copysign(1, orbit.source_distance)
    columns = views.count("DetectorCount" if axes == 2 else "DetectorColCount")
    arguments = {
        "shape": shape,
        "angles": orbit.angles,
        "detectors": columns,
        "spacing": orbit.width,
        "center": (columns - 1) / 2 - orbit.shift / orbit.width,
        "source_distance": side * orbit.source_distance,
        "detector_distance": side * orbit.detector_distance,
        "pixel_size": pixel_size,
    }
    if axes == 3:
        rows = views.count("DetectorRowCount")
        row = (rows - 1) / 2 - orbit.lift / orbit.height
        axis[0] += orbit.level / pixel_size
        if not is_parallel:
            for name, entry in ("detectors", rows), ("spacing", orbit.height), ("center", row):
                arguments[name] = entry, arguments[name]
        elif not np.allclose(
            [rows, orbit.height / pixel_size, row + 1], [shape[0], 1, axis[0] + 1], _ROUNDING
        ):
            raise ValueError(
                "each detector row of a parallel3d scan must lie in one slice of vol_geom"
            )
    return Scan(kind == "cone", arguments, axis, side)


class _Entries(dict[str, Any]):
    """One of the two dictionaries, with an error that names a missing key."""

    def __init__(self, name: str, entries: Any) -> None:
        if not isinstance(entries, Mapping):
            raise TypeError(f"{name} must be one of ASTRA's dictionaries, got {entries!r}")
        super().__init__(entries)
        self.name, self.options = name, {**self.get("option", {}), **self.get("options", {})}

    def __missing__(self, key: str) -> Any:
        raise ValueError(f"{self.name} has no {key!r}: the arguments are (proj_geom, vol_geom)")

    def count(self, key: str) -> int:
        return checked_count(key, self[key], least=1)

    def length(self, key: str) -> float:
        return checked_number(key, self[key], positive=key != "DistanceOriginDetector")


def _window(volume: _Entries, axes: int) -> tuple[list[int], float, list[float]]:
    """The array's shape, the size of a pixel, and the index of ASTRA's origin."""
    shape, sizes, origin = [], [], []
    for name, letter in [("Slice", "Z"), ("Row", "Y"), ("Col", "X")][-axes:]:
        count = volume.count(f"Grid{name}Count")
        low = float(volume.options.get(f"WindowMin{letter}", -count / 2))
        high = float(volume.options.get(f"WindowMax{letter}", count / 2))
        size = checked_number(f"the window's extent in {letter}", high - low, positive=True) / count
        shape.append(count)
        sizes.append(size)
        origin.append((high if (axes, letter) == (2, "Y") else -low) / size - 0.5)
    if not np.allclose(sizes, sizes[-1], _ROUNDING, 0):
        raise ValueError(f"the pixels of vol_geom must be square, but their sides are {sizes}")
    return shape, sizes[-1], origin


def _from_numbers(views: _Entries, axes: int, is_parallel: bool) -> _Orbit:
    angles = real_numbers("ProjectionAngles", views["ProjectionAngles"])
    source, detector = math.inf, 0.0
    if not is_parallel:
        source, detector = map(views.length, ["DistanceOriginSource", "DistanceOriginDetector"])
    if axes == 2:
        return _Orbit(angles, -source, -detector, views.length("DetectorWidth"))
    return _Orbit(
        -angles, source, detector, *map(views.length, ["DetectorSpacingX", "DetectorSpacingY"])
    )


def _from_vectors(views: _Entries, axes: int, is_parallel: bool) -> _Orbit:
    """Each row holds the source or the rays' direction, the detector's middle, and its pixel."""
    table = real_numbers("Vectors", views["Vectors"])
    if table.shape[1:] != (axes * (axes + 1),):
        raise ValueError(f"Vectors must have {axes * (axes + 1)} columns, got shape {table.shape}")
    vectors = table.reshape(len(table), axes + 1, axes).swapaxes(0, 1)
    in_plane = vectors[..., 0] + (1j if axes == 3 else -1j) * vectors[..., 1]
    angles = -np.angle(in_plane[2])
    # Turned back by its angle, every view of a circular scan is the same.
    in_plane = in_plane * np.exp(1j * angles)
    turned = np.dstack([in_plane.real, in_plane.imag, vectors[..., 2:]])
    if is_parallel:
        turned[0] = abs(turned[0]) / np.linalg.norm(turned[0], axis=1, keepdims=True)
        turned[1, :, 1] = 0
    source, middle, across, *up = mean = turned.mean(axis=1)
    # The coordinates that need not be zero, of the source, the middle and the pixel's sides.
    pattern = np.array([[0, 1, not is_parallel], [1, 1, 1], [1, 0, 0], [0, 0, 1]])
    upright = pattern[: axes + 1, :axes]
    sizes = np.linalg.norm(mean, axis=1)
    sizes[1] += sizes[2] * 100  # the detector's middle may be at the origin
    errors = abs(turned - (mean * upright)[:, None]).max(axis=(1, 2))
    if not (errors <= _ROUNDING * sizes).all() or any(v[2] <= 0 for v in up):
        raise ValueError(
            "the Vectors of proj_geom are not those of a circular scan with an upright detector "
            "that faces the axis: pass ASTRA's own projector as the operator"
        )
    orbit = _Orbit(
        angles, math.inf if is_parallel else -source[1], middle[1], across[0], shift=middle[0]
    )
    if axes == 2:
        return orbit
    level = 0.0 if is_parallel else source[2]
    return orbit._replace(height=up[0][2], lift=middle[2] - level, level=level)
