"""The X-ray transform, against exact line integrals and against scikit-image."""

import math
import pickle

import array_api_strict as strict
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting.operators import ConeBeam, XRay
from splitting.operators._catalogue.ct import scanner as base

# Density, half-axes, centre (x, y) and tilt, in pixels.
ELLIPSES = [(1.0, 34, 24, 3, -2, 0.4), (-0.5, 9, 14, -12, 4, 1.0), (0.8, 6, 5, 17, -9, 0.0)]
SHAPE = (72, 91)
FAN = {"source_distance": 110.0, "detector_distance": 55.0}
SCANNERS = [
    {},
    {"detectors": 150, "spacing": 0.7, "center": 80.3},
    FAN,
    {**FAN, "detectors": 111, "spacing": 1.4, "center": 52.0},
]
TOY = [{}, {"spacing": 0.6, "center": 2.2}, {"source_distance": 7, "detector_distance": 3}]


def picture(fine=4):
    y, x = ((np.arange(fine * n) + 0.5) / fine - n / 2 for n in SHAPE)
    image = 0.0
    for density, a, b, x0, y0, tilt in ELLIPSES:
        z = (x - x0 + 1j * (y[:, None] - y0)) * np.exp(-1j * tilt)
        image = image + density * ((z.real / a) ** 2 + (z.imag / b) ** 2 <= 1)
    return image.reshape(SHAPE[0], fine, SHAPE[1], fine).mean(axis=(1, 3))


def chords(angles, detectors, spacing=1, center=None, source_distance=None, detector_distance=0):
    """The exact sinogram, with points as complex numbers."""
    across = np.exp(-1j * angles)[:, None]
    offsets = (np.arange(detectors) - (center or (detectors - 1) / 2)) * spacing
    point = (offsets + 1j * detector_distance) * across
    heading = point + 1j * source_distance * across if source_distance else 1j * across
    total = 0.0
    for density, a, b, x0, y0, tilt in ELLIPSES:
        p, d = (z * np.exp(-1j * tilt) for z in (point - x0 - 1j * y0, heading / abs(heading)))
        p, d = (z.real / a + 1j * z.imag / b for z in (p, d))
        inside = abs(d) ** 2 - (p * d.conj()).imag ** 2
        total = total + density * 2 * np.sqrt(inside.clip(0)) / abs(d) ** 2
    return total


def error(found, right):
    return np.linalg.norm(found - right) / np.linalg.norm(right)


def dense(action, shape):
    return np.array([action(e).ravel() for e in np.eye(math.prod(shape)).reshape(-1, *shape)]).T


@pytest.mark.parametrize("scanner", SCANNERS)
def test_line_integrals_of_ellipses(scanner, rng):
    angles = np.r_[np.arange(8) * np.pi / 4, rng.uniform(-7, 7, 30)]
    A = XRay(SHAPE, angles, **scanner)
    assert error(A @ picture(), chords(angles, **{"detectors": A.detectors, **scanner})) < 0.012


def test_it_turns_as_scikit_image_does():
    radon = pytest.importorskip("skimage.transform").radon
    image, degrees = np.pad(picture(), [(9, 10), (0, 0)]), np.arange(0, 360, 13.0)
    found = XRay(image.shape, np.deg2rad(degrees), detectors=91) @ image
    assert error(found, radon(image, degrees).T) < 0.005


@pytest.mark.parametrize("shape", [(5, 8), (6, 3), (1, 1), (1, 4)])
def test_angle_zero_sums_the_columns(shape, rng):
    image = rng.random(shape)
    (view,) = XRay(shape, [0.0]) @ image
    assert len(view) >= math.hypot(*shape)
    assert_allclose(view, np.pad(image.sum(axis=0), (len(view) - shape[1]) // 2), atol=1e-14)


@pytest.mark.parametrize("scanner", TOY)
@pytest.mark.parametrize("shape", [(5, 8), (2, 7, 3), (1, 1)])
def test_adjoint_norm_and_sums_are_the_matrix_s(shape, scanner, rng):
    A = XRay(shape, np.r_[0, np.pi / 4, np.pi / 2, rng.uniform(0, 7, 5)], **scanner)
    matrix = dense(A.apply, shape)
    assert_allclose(dense(A.adjoint, A.out_shape), matrix.T, atol=1e-14)
    assert 1 <= A.norm_bound() / np.linalg.norm(matrix, 2) < 1.01
    for sums, axis in zip(A.absolute_sums(), (1, 0), strict=True):
        assert_allclose(sums.ravel(), abs(matrix).sum(axis), atol=1e-13)


@pytest.mark.parametrize("scanner", TOY[::2])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
def test_precisions_and_stacks(dtype, scanner, rng):
    A, one = (XRay(shape, [0.3, 1.2, 2.0], **scanner) for shape in [(2, 6, 7), (6, 7)])
    for name, shape in [("apply", A.in_shape), ("adjoint", A.out_shape)]:
        real, imaginary = rng.random((2, *shape))
        unit = 0 if dtype is np.float32 else 1j
        found = getattr(A, name)(np.asfortranarray(real + unit * imaginary, dtype))
        action = getattr(one, name)
        assert found.dtype == dtype
        right = [action(u) + unit * action(v) for u, v in zip(real, imaginary, strict=True)]
        assert_allclose(found, right, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "shape", "scanner"),
    [(XRay, (150, 139), {}), (XRay, SHAPE, FAN), (ConeBeam, (19, *SHAPE), FAN)],
)
def test_the_same_bits_on_any_number_of_threads(kind, shape, scanner, rng, monkeypatch):
    monkeypatch.setattr(base, "_CROSSINGS_PER_THREAD", 1)
    A, x, results = kind(shape, rng.uniform(0, 6, 31), **scanner), rng.random(shape), []
    for threads in (1, 2, 7):
        monkeypatch.setattr(base, "thread_count", lambda threads=threads: threads)
        results.append([A @ x, A.H @ (A @ x), A.filtered_backprojection(A @ x)])
    for other in results[1:]:
        for found, right in zip(other, results[0], strict=True):
            assert_array_equal(found, right)


@pytest.mark.parametrize(
    ("scanner", "angles"),
    [
        *((scanner, np.arange(240) * np.pi / 120) for scanner in SCANNERS),
        ({}, np.linspace(0, 1, 200) ** 1.5 * np.pi),
        (FAN, np.linspace(1, 1 + np.pi + 1.2, 200)),
    ],
)
def test_filtered_backprojection(scanner, angles):
    A = XRay(SHAPE, angles, **scanner)
    found = A.filtered_backprojection(chords(angles, **{"detectors": A.detectors, **scanner}))
    assert error(found, picture()) < 0.06
    assert found[20:28, 45:53].mean() == pytest.approx(1, abs=0.005)


def test_pickling_and_another_array_library(rng):
    A, x = XRay((4, 5), [0.1, 2.0]), rng.random((4, 5))
    found = pickle.loads(pickle.dumps(A)) @ strict.asarray(x)
    assert found.dtype == strict.float64
    assert_array_equal(np.from_dlpack(found), A @ x)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: XRay((4, 4), np.arange(0, 180, 6)), "degrees"),
        (lambda: XRay((4, 4), np.linspace(0, 180, 37, endpoint=False)), "degrees"),
        (lambda: XRay((4, 4), np.linspace(-90, 90, 38, dtype=np.float32)), "degrees"),
        (lambda: XRay((4, 4), [0, np.nan]), "angles contains NaN"),
        (lambda: XRay((4, 4), []), "angles is empty"),
        (lambda: XRay(4, [0]), r"shape must be \(rows, columns\)"),
        (lambda: XRay((4, 4), [0], spacing=0), "spacing must be"),
        (lambda: XRay((4, 4), [0], source_distance=2), "source inside the image"),
        (lambda: XRay((4, 4), [0], detector_distance=2), "give source_distance"),
        (lambda: XRay((4, 4), [0, 1]).filtered_backprojection(np.ones((6, 2))), "transpose"),
        (lambda: XRay((1, 1), [0], 1).filtered_backprojection([[np.nan]]), "sinogram contains NaN"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_many_turns_are_allowed_but_may_be_degrees():
    golden = np.arange(40) * np.pi * (5**0.5 - 1) / 2
    with pytest.warns(UserWarning, match="degrees"):
        A = XRay(SHAPE, golden)
    assert_allclose(A @ picture(), XRay(SHAPE, golden % (2 * np.pi)) @ picture(), atol=1e-9)
