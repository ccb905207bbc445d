"""CT data as scanners give them. Each message's advice is followed."""

import ast
import re

import array_api_strict as strict
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import solve
from splitting.imaging import attenuation, shepp_logan, tomography
from splitting.operators import ConeBeam, XRay
from tests.operators.test_xray import error

RADII = np.hypot(*np.ogrid[-23.5:24, -23.5:24])
DISC, CORE = (20.5 - RADII).clip(0, 1), RADII < 16
HALF_TURN = np.arange(45) * np.pi / 45
A = XRay((48, 48), HALF_TURN, 48)
HEAD = shepp_logan(48) / 10


def advice(pattern, call):
    with pytest.raises(ValueError, match=pattern) as refusal:
        call()
    return ast.literal_eval(re.search(pattern, str(refusal.value))[1])


@pytest.mark.parametrize("fan", [{}, {"source_distance": 90, "detector_distance": 40}])
def test_lengths_in_millimetres(fan):
    pixels = XRay((48, 48), 2 * HALF_TURN, **fan)
    metric = XRay((48, 48), 2 * HALF_TURN, pixel_size=0.05, **{k: 0.05 * v for k, v in fan.items()})
    assert_allclose(metric @ DISC, 0.05 * (pixels @ DISC), atol=1e-12)
    assert metric.norm_bound() == pytest.approx(0.05 * pixels.norm_bound())
    assert metric.filtered_backprojection(metric @ DISC)[CORE].mean() == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("center", [5, 4.3, 24.5])
@pytest.mark.parametrize("source_distance", [np.inf, 100])
def test_a_full_turn_with_the_axis_near_the_detector_s_edge(center, source_distance):
    B = XRay(
        (48, 48), np.arange(180) * np.pi / 90, 30, center=center, source_distance=source_distance
    )
    assert_allclose(B.filtered_backprojection(B @ DISC)[CORE], 1, atol=0.03)


@pytest.mark.parametrize("lost", [range(20, 24), range(4), range(10, 19), [3, 4, 5, 30, 31]])
def test_lost_views(lost):
    B = XRay((48, 48), np.delete(HALF_TURN, lost))
    assert B.filtered_backprojection(B @ DISC)[CORE].mean() == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("fan", [{}, {"source_distance": 30}])
def test_an_axis_that_drifts_along_a_stack(fan, rng):
    centers, x = [11, 11.5, 13], rng.random((3, 16, 16))
    stack = XRay(x.shape, HALF_TURN, 24, center=centers, **fan)
    slices = [XRay(x.shape[1:], HALF_TURN, 24, center=center, **fan) for center in centers]
    for name, v in ("apply", x), ("adjoint", stack @ x), ("filtered_backprojection", stack @ x):
        apart = [getattr(one, name)(part) for one, part in zip(slices, v, strict=True)]
        assert_array_equal(getattr(stack, name)(v), apart)
    assert stack.norm_bound() >= max(one.norm_bound() for one in slices) / 1.01
    with pytest.raises(ValueError, match="one for each slice"):
        XRay(x.shape, HALF_TURN, center=[11, 12])


def test_dead_pixels_and_a_blank_view_are_left_out():
    counts = 1e4 * np.exp(-(A @ HEAD))
    counts[:, 20], counts[7] = 0, 0
    with np.errstate(divide="ignore"):
        by_hand = -np.log(counts / 1e4)
    hidden = np.ma.masked_array(np.nan_to_num(by_hand, posinf=99), counts == 0)
    for sinogram in (attenuation(counts, 1e4), by_hand, hidden):
        given = sinogram.copy()
        assert tomography(sinogram, A, 0).objective(HEAD) < 1e-20
        assert error(A.filtered_backprojection(sinogram), A.filtered_backprojection(A @ HEAD)) < 0.1
        assert_array_equal(sinogram, given)


def test_a_dead_row_of_a_flat_detector_is_filled_in():
    B = ConeBeam((5, 9, 9), 2 * HALF_TURN, (7, 15), source_distance=1e4)
    views = B @ np.ones(B.in_shape)
    whole = B.filtered_backprojection(views)
    views[3] = np.nan
    assert_allclose(B.filtered_backprojection(views), whole, atol=1e-3)


@pytest.mark.parametrize(("flat", "dark"), [(3e4, 100), (1, 0)])
def test_raw_counts_are_noticed(flat, dark, rng):
    gains = rng.uniform(0.95, 1.05, 48) * flat
    counts = dark + (gains - dark) * np.exp(-(A @ HEAD))
    with pytest.warns(UserWarning, match=r"raw counts.*attenuation\(counts, flat, dark\)"):
        tomography(counts, A, 0)
    assert tomography(attenuation(counts, gains, dark), A, 0).objective(HEAD) < 1e-20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "image", [0 * DISC, DISC, 1 - DISC, 1e5 * (abs(RADII - 22) < 2), 1 + 0 * DISC]
)
def test_line_integrals_are_not_taken_for_counts(image, rng):
    for B in (A, XRay((48, 48), HALF_TURN, 20), XRay((48, 48), 2 * HALF_TURN, 30, center=5)):
        tomography(B @ image + rng.normal(0, 0.1, B.out_shape), B, 1)


@pytest.mark.parametrize(
    "use", [lambda b, B: tomography(b, B, 1), lambda b, B: B.filtered_backprojection(b)]
)
@pytest.mark.parametrize(
    ("build", "shape"),
    [
        (lambda **more: XRay((8, 8), [0, 1, 2], **more), (3, 8)),
        (lambda **more: XRay((2, 8, 8), [0, 1, 2], **more), (2, 3, 8)),
        (lambda **more: ConeBeam((2, 8, 8), [0, 1, 2], source_distance=20, **more), (4, 3, 8)),
    ],
)
def test_forgotten_detectors_and_axes_in_another_order(build, shape, use):
    sinogram = np.ones(shape)
    B = build(detectors=advice(r"detectors=(.*)", lambda: use(sinogram, build())))
    assert B.out_shape == shape
    recorded = np.moveaxis(sinogram, -2, 0 if len(shape) == 3 else 1)
    use(
        np.transpose(recorded, advice(r"np.transpose\(\.\.\., (.*)\)", lambda: use(recorded, B))), B
    )


def test_views_first_is_noticed_where_there_are_as_many_slices():
    B = XRay((10, 12, 12), np.arange(10) * np.pi / 10)
    x = shepp_logan(12) * np.arange(10)[:, None, None]
    recorded = (B @ x).swapaxes(0, 1)
    order = advice(r"np.transpose\(\.\.\., (.*)\)", lambda: tomography(recorded, B, 0))
    assert tomography(np.transpose(recorded, order), B, 0).objective(x) < 1e-20


def test_scikit_image_s_sinogram_without_its_circle():
    radon, image = pytest.importorskip("skimage.transform").radon, shepp_logan(49)
    theirs = radon(image, np.rad2deg(HALF_TURN), circle=False).T
    d = theirs.shape[1]
    assert error(XRay(image.shape, HALF_TURN, d, center=d // 2) @ image, theirs) < 0.02


def test_a_cone_beam_from_few_views(rng):
    truth = (shepp_logan(16) * np.hanning(8)[:, None, None].round()).astype(np.float32)
    B = ConeBeam(truth.shape, np.arange(12) * np.pi / 6, source_distance=30)
    views = B @ truth + rng.normal(0, 0.02, B.out_shape).astype(np.float32)
    found = solve(tomography(views, B, 0.02), tol=1e-2).x
    assert found.dtype == np.float32
    assert error(found, truth) < error(B.filtered_backprojection(views), truth) / 2


@pytest.mark.parametrize(
    ("counts", "frames", "axis"),
    [
        ((5, 2, 7), (3, 2, 7), 0),
        ((2, 5, 7), (2, 3, 7), 1),
        ((5, 7), (3, 7), 0),
        ((2, 7), (2, 2, 7), 0),
        ((2, 7), (2, 7), ()),
        ((5, 7), (7,), ()),
    ],
)
def test_frames_are_averaged(counts, frames, axis, rng):
    counts = rng.integers(200, 900, counts, np.uint16)
    flat, dark = (
        rng.integers(60000, 65000, frames, np.uint16),
        rng.integers(0, 99, frames, np.uint16),
    )
    bright, black = (v.mean(axis, keepdims=v.ndim == counts.ndim) for v in (flat, dark))
    right = -np.log((counts - black) / (bright - black))
    assert_allclose(attenuation(counts, flat, dark), right, strict=True)
    single = attenuation(strict.asarray(counts.astype(np.float32)), flat, dark)
    assert single.dtype == strict.float32
    assert_allclose(np.from_dlpack(single), right, rtol=1e-5)


@pytest.mark.filterwarnings("error")
def test_attenuation_is_nan_where_it_has_no_meaning():
    counts = np.ma.masked_equal(np.array([5, 10, 5, 20, 77, 20, 20], np.uint8), 77)
    found = attenuation(counts, [30, 30, 8, 10, 30, np.inf, 30], 10)
    assert_allclose(found, [*[np.nan] * 6, np.log(2)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((5, 7)), np.ones((5, 6))), "flat has shape"),
        ((np.ones((5, 2, 7)), 2, np.ones((3, 4, 7))), "dark has shape"),
        ((np.ones((5, 7)), 0, 9), "flat is nowhere above dark"),
    ],
)
def test_bad_frames(arguments, message):
    with pytest.raises(ValueError, match=message):
        attenuation(*arguments)
