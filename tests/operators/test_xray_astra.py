"""`XRay.from_astra`, against exact line integrals and against ASTRA itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting.operators import XRay
from tests.operators.test_xray import SHAPE, chords, error, picture

ANGLES = np.linspace(0, 2 * np.pi, 240, endpoint=False) + 0.01
FAN = {
    "type": "fanflat",
    "DetectorWidth": 0.3,
    "DetectorCount": 150,
    "ProjectionAngles": ANGLES,
    "DistanceOriginSource": 22.0,
    "DistanceOriginDetector": 11.0,
}
WINDOW = {"WindowMinX": -9.1, "WindowMaxX": 9.1, "WindowMinY": -7.2, "WindowMaxY": 7.2}
GRID = {"GridRowCount": 72, "GridColCount": 91, "option": WINDOW}


def test_a_fan_in_millimetres_with_its_source_below_the_image():
    A = XRay.from_astra(FAN, GRID)
    right = 0.2 * chords(ANGLES + np.pi, 150, 1.5, None, 110, 55)[:, ::-1]
    assert error(A @ picture(), right) < 0.012
    assert error(A.filtered_backprojection(right), picture()) < 0.06
    assert_allclose(A.subsets(7)[2][0] @ picture(), (A @ picture())[2::7])


def test_a_short_scan_from_that_side():
    A = XRay.from_astra(FAN | {"ProjectionAngles": np.linspace(1, 1 + np.pi + 1.2, 150)}, GRID)
    assert error(A.filtered_backprojection(A @ picture()), picture()) < 0.07


@pytest.mark.parametrize("shift", [0, 3.5])
@pytest.mark.parametrize("window", [(), (-8.1, 10.1, -9.2, 5.2)])
@pytest.mark.parametrize("kind", ["parallel", "fanflat"])
def test_astra_projects_alike(kind, window, shift):
    astra = pytest.importorskip("astra")
    unit = 0.2 if window else 1.0
    distances = (110 * unit, 55 * unit) if kind == "fanflat" else ()
    views = astra.create_proj_geom(kind, 1.2 * unit, 170, ANGLES, *distances)
    views = astra.geom_postalignment(views, shift) if shift else views
    grid = astra.create_vol_geom(*SHAPE, *window)
    projector = astra.create_projector("line_fanflat" if distances else "linear", views, grid)
    theirs = astra.OpTomo(projector).FP(picture().astype(np.float32))
    A = XRay.from_astra(views, grid)
    assert error(A @ picture(), theirs) < 0.006
    assert error(A.filtered_backprojection(theirs), picture()) < 0.1


@pytest.mark.parametrize("kind", ["parallel3d", "cone"])
def test_astra_s_vectors_describe_the_same_volume_scan(kind, rng):
    astra = pytest.importorskip("astra")
    distances = (20, 9) if kind == "cone" else ()
    views = astra.create_proj_geom(kind, 1.3, 1.0, 4, 9, ANGLES[::20], *distances)
    grid, x = astra.create_vol_geom(5, 6, 4), rng.random((4, 5, 6))
    plain, by_vectors = (XRay.from_astra(v, grid) @ x for v in (views, astra.geom_2vec(views)))
    assert plain.shape == astra.geom_size(views)
    assert_allclose(plain, by_vectors, atol=1e-5)


WOBBLING = {
    "type": "parallel_vec",
    "DetectorCount": 9,
    "Vectors": [[0, 1, 0, 0, 1, 0], [1, 0, 0, 0.1, 0, 1]],
}


@pytest.mark.parametrize(
    ("views", "grid", "message"),
    [
        (GRID, FAN, r"the arguments are \(proj_geom, vol_geom\)"),
        (FAN | {"type": "sparse_matrix"}, GRID, "these are known"),
        (FAN | {"type": "cone"}, GRID, "needs a vol_geom with 3 axes"),
        (FAN | {"option": {"ExtraDetectorOffset": ANGLES}}, GRID, "ExtraDetectorOffset"),
        (FAN, GRID | {"GridRowCount": 70}, "must be square"),
        (FAN, GRID | {"option": WINDOW | {"WindowMinX": 5, "WindowMaxX": 23.2}}, "source inside"),
        (WOBBLING, GRID, "not those of a circular scan"),
        (WOBBLING | {"Vectors": [[0.1, 1, 0, 0, 1, 0]]}, GRID, "not those of a circular scan"),
    ],
)
def test_what_cannot_be_followed_is_refused(views, grid, message):
    with pytest.raises(ValueError, match=message):
        XRay.from_astra(views, grid)
