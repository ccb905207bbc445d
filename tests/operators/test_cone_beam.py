"""The cone beam, against exact line integrals of ellipsoids."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import map_coordinates

from splitting.operators import ConeBeam, XRay
from splitting.testing import check_operator
from tests.operators.test_xray import dense, error

# Density, half-axes (x, y, z) and centre, in voxels.
ELLIPSOIDS = [
    (1, (19, 15, 14), (2, -1, 1)),
    (-0.5, (5, 8, 4), (-7, 2, 7)),
    (0.8, (4, 4, 3), (9, -5, -6)),
]
SHAPE = (37, 42, 50)
CONES = [
    {"source_distance": 150},
    {"source_distance": 45, "detector_distance": 45, "detectors": (70, 90), "spacing": (1.7, 1.5)},
    {
        "source_distance": 40,
        "detector_distance": 10,
        "detectors": (61, 75),
        "center": (33.4, 35.2),
        "pixel_size": 0.5,
    },
]
TOY = {"source_distance": 7, "detector_distance": 3, "spacing": (0.8, 1.3), "center": (2.2, 3.9)}


def volume(shape=SHAPE, middle=(0, 0, 0), fine=3):
    z, y, x = np.meshgrid(
        *((np.arange(fine * n) + 0.5) / fine - n / 2 for n in shape), indexing="ij", sparse=True
    )
    total = sum(
        density
        * (
            sum(
                ((v + m - c) / a) ** 2
                for v, m, c, a in zip((x, y, z), middle, centre, axes, strict=True)
            )
            <= 1
        )
        for density, axes, centre in ELLIPSOIDS
    )
    return total.reshape([k for n in shape for k in (n, fine)]).mean(axis=(1, 3, 5))


def chords(sources, middles, across, up, detectors, *, parallel=False):
    """The exact views, from a vector (x, y, z) of each kind for each view."""
    v, u = (np.arange(n) - (n - 1) / 2 for n in detectors)
    points = middles[:, None] + u[:, None] * across[:, None] + v[:, None, None, None] * up[:, None]
    heading = sources[:, None] - (0 if parallel else points)
    heading = heading / np.linalg.norm(heading, axis=-1, keepdims=True)
    total = 0.0
    for density, axes, centre in ELLIPSOIDS:
        p, d = (points - centre) / axes, heading / axes
        inside = (d**2).sum(-1) - (np.cross(p, d) ** 2).sum(-1)
        total = total + density * 2 * np.sqrt(inside.clip(0)) / (d**2).sum(-1)
    return total


def exact(A, source_distance, detector_distance=0, spacing=None, center=None, pixel_size=1, **_):
    cos, sin, zero = np.cos(A.angles), np.sin(A.angles), 0 * A.angles
    height, width = np.broadcast_to(spacing or pixel_size, 2) / pixel_size
    along, across, up = (
        np.c_[sin, cos, zero] / pixel_size,
        width * np.c_[cos, -sin, zero],
        np.c_[zero, zero, zero + height],
    )
    lift, shift = (np.array(A.detectors) - 1) / 2 - center if center else (0, 0)
    middles = detector_distance * along + shift * across + lift * up
    return pixel_size * chords(-source_distance * along, middles, across, up, A.detectors)


@pytest.mark.parametrize("cone", CONES)
def test_line_integrals_of_ellipsoids(cone, rng):
    A = ConeBeam(SHAPE, np.r_[np.arange(8) * np.pi / 4, rng.uniform(-7, 7, 8)], **cone)
    assert error(A @ volume(), exact(A, **cone)) < 0.035


def test_the_default_detector_catches_the_whole_volume():
    views = ConeBeam((6, 9, 9), np.arange(8) * np.pi / 4, source_distance=12) @ np.ones((6, 9, 9))
    wide = ConeBeam(
        (6, 9, 9), np.arange(8) * np.pi / 4, np.add(views.shape[::2], 20), source_distance=12
    )
    assert views.sum() == pytest.approx((wide @ np.ones((6, 9, 9))).sum(), rel=0.003)


def test_the_middle_plane_is_the_fan(rng):
    x, angles = rng.random((5, 11, 14)), rng.uniform(0, 7, 9)
    fan = {
        "source_distance": 9,
        "detector_distance": 4,
        "spacing": 0.9,
        "center": 8.3,
        "pixel_size": 0.7,
    }
    assert_allclose(
        (ConeBeam(x.shape, angles, (7, 19), **fan) @ x)[3],
        XRay(x.shape[1:], angles, 19, **fan) @ x[2],
        atol=1e-12,
    )


@pytest.mark.parametrize("shape", [(3, 5, 4), (9, 2, 3), (1, 1, 1)])
def test_adjoint_and_norm_are_the_matrix_s(shape, rng):
    A = ConeBeam(shape, np.r_[0, np.pi / 4, np.pi / 2, rng.uniform(0, 7, 3)], (6, 9), **TOY)
    matrix = dense(A.apply, shape)
    assert_allclose(dense(A.adjoint, A.out_shape), matrix.T, atol=1e-14)
    assert matrix.min() >= 0
    assert 1 <= A.norm_bound() / np.linalg.norm(matrix, 2) < 1.02


def test_the_laws_in_each_precision():
    A = pickle.loads(pickle.dumps(ConeBeam((3, 5, 4), [0.3, 1.2, 2.0, 4.0], (6, 9), **TOY)))
    check_operator(A, dtypes=[np.float32, np.complex128], examples=2)


@pytest.mark.parametrize(
    ("cone", "turn"),
    [
        (CONES[0], 2 * np.pi),
        (CONES[0], np.pi + 0.6),
        (
            {
                "source_distance": 75,
                "detectors": (45, 36),
                "center": (20.5, 7.0),
                "pixel_size": 0.5,
            },
            2 * np.pi,
        ),
    ],
)
def test_feldkamp(cone, turn):
    A = ConeBeam(SHAPE, np.arange(100) * turn / 100, **cone)
    found = A.filtered_backprojection(exact(A, **cone))
    assert error(found, volume()) < 0.12
    assert found[16:21, 20:28, 26:34].mean() == pytest.approx(1, abs=0.005)


def test_feldkamp_is_exact_for_an_object_that_does_not_vary_along_the_axis():
    A = ConeBeam((41, 21, 21), np.arange(90) * np.pi / 45, (61, 41), source_distance=25)
    disc = np.hypot(*np.ogrid[-10:11, -10:11]) < 7
    found = A.filtered_backprojection(A @ np.broadcast_to(disc, A.in_shape))
    assert_allclose(found[30, 5:16, 5:16], found[20, 5:16, 5:16], atol=1e-9)


@pytest.mark.parametrize("kind", ["cone", "cone_vec", "parallel3d", "parallel3d_vec"])
def test_volumes_in_astra_s_terms(kind):
    is_parallel, angles = kind.startswith("parallel"), np.linspace(0, 6, 7)
    rows, height = (37, 1.0) if is_parallel else (50, 1.4)
    cos, sin, zero = np.cos(angles), np.sin(angles), 0 * angles
    along, across, up = (
        np.c_[-sin, cos, zero],
        1.2 * np.c_[cos, sin, zero],
        np.c_[zero, zero, zero + height],
    )
    middle = (3, -2, 0 if kind == "parallel3d" else 2)
    vectors = [-80 * along, 30 * along, across, up]
    views = {"type": kind, "DetectorRowCount": rows, "DetectorColCount": 70}
    if kind.endswith("vec"):
        vectors[0], vectors[1] = (
            vectors[0] + [0, 0, 0 if is_parallel else -4],
            vectors[1] + 2.5 * across + 2 * up,
        )
        views["Vectors"] = np.hstack(vectors)
    else:
        views |= {"DetectorSpacingX": 1.2, "DetectorSpacingY": height, "ProjectionAngles": angles}
        views |= {"DistanceOriginSource": 80, "DistanceOriginDetector": 30}
    window = {
        f"Window{end}{letter}": m + sign * n / 2
        for letter, m, n in zip("XYZ", middle, SHAPE[::-1], strict=True)
        for end, sign in [("Min", -1), ("Max", 1)]
    }
    grid = dict(
        zip(["GridSliceCount", "GridRowCount", "GridColCount"], SHAPE, strict=True), option=window
    )
    A = XRay.from_astra(views, grid)
    assert (
        error(A @ volume(middle=middle), chords(*vectors, (rows, 70), parallel=is_parallel)) < 0.035
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (4, 4)}, r"shape must be \(slices, rows, columns\)"),
        ({"detectors": 8}, r"detectors must be \(rows, columns\)"),
        ({"detectors": (8, 0)}, "detectors must be at least 1"),
        ({"spacing": (1, 1, 1)}, "spacing must have one entry for the rows"),
        ({"spacing": (-1, 1)}, "spacing must be finite and positive"),
        ({"center": (1, np.nan)}, "center contains NaN"),
        ({"source_distance": np.inf}, "XRay takes a stack"),
        ({"pixel_size": 5}, "source inside the image"),
        ({"angles": np.arange(0, 360, 4)}, "degrees"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        ConeBeam(**{"shape": (4, 4, 4), "angles": [0], "source_distance": 9, **options})


def plain_joseph(x, angle, detectors, source_distance):
    """One view at a small angle, with each ray interpolated bilinearly in each row by itself."""
    v, u = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in detectors), indexing="ij")
    source = -source_distance * np.array([0, np.cos(angle), np.sin(angle)])[:, None, None]
    heading = np.array([v, -u * np.sin(angle), u * np.cos(angle)]) - source
    heading, origin = heading / heading[1], source + (np.array(x.shape)[:, None, None] - 1) / 2
    points = (origin + (i - origin[1]) * heading for i in range(x.shape[1]))
    total = sum(map_coordinates(x, p, order=1, mode="grid-constant") for p in points)
    return total * np.linalg.norm(heading, axis=0)


@pytest.mark.parametrize("source_distance", [60, 400])
def test_the_planes_of_equal_depth_cost_next_to_no_accuracy(source_distance):
    A = ConeBeam(SHAPE, [0.2], (45, 55), source_distance=source_distance)
    right = plain_joseph(volume(), 0.2, A.detectors, source_distance)
    assert error((A @ volume())[:, 0], right) < 0.002
