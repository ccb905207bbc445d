"""Missing pixels stay out of the data term and the noise estimate, and come back as they were."""

import re

import cvxpy as cp
import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from splitting import solve
from splitting._cli.noise import estimate_noise
from splitting.imaging import inpainting

LEAST = np.finfo(np.float32).min


def write(image, tag=None, **options):
    tags = [] if tag is None else [(42113, "s", 0, tag, True)]
    tifffile.imwrite("in.tif", image, extratags=tags, **options)


def written():
    with tifffile.TiffFile("out.tif") as tiff:
        return tiff.asarray(), tiff.pages[0].tags.valueof(42113)


@pytest.fixture
def heights(rng):
    return (np.where(np.arange(20) < 9, 300, 400) + rng.normal(0, 8, (16, 20))).astype(np.float32)


@pytest.fixture
def gaps():
    gaps = np.zeros((16, 20), bool)
    gaps[:4, :5] = gaps[9, 13] = gaps[12, 3:6] = True
    return gaps


@pytest.mark.parametrize(
    ("marker", "tag", "dtype"),
    [
        (np.nan, None, "f4"),
        (np.nan, "nan", "f8"),
        (np.nan, "-9999", "f4"),
        (-9999, "-9999", "f4"),
        (-9999.9, "-9999.9", "f4"),
        (LEAST, None, "f4"),
        (LEAST, None, "f8"),
        (LEAST, "-3.4028234663852886e+38", "f4"),
        (LEAST, "-3.40282e+38", "f4"),
        (-LEAST, "3.402824e+38", "f4"),
        (np.finfo(float).min, None, "f8"),
        (-np.inf, "-inf", "f4"),
        (-32768, "-32768", "i2"),
    ],
)
def test_every_marker_gives_the_same_picture(run, heights, gaps, marker, tag, dtype):
    image = heights.round().astype(dtype)
    image[gaps] = marker
    write(image, tag)
    outcome = run("denoise", "in.tif", "out.tif")
    assert (outcome.status, outcome.err) == (0, "")
    assert "24 missing values" in outcome.out
    result, kept = written()
    assert kept == tag
    assert_array_equal(result[gaps], image[gaps], strict=True)
    truth = np.where(np.arange(20) < 9, 300, 400)
    assert np.std((result.astype(float) - truth)[~gaps]) < 4


@pytest.mark.parametrize("model", ["tv", "tgv"])
def test_it_is_inpainting_at_the_known_pixels(run, grey, gaps, model):
    np.save("in.npy", np.where(gaps, np.nan, grey / 255))
    assert run("denoise", "in.npy", "out.npy", "-w", 0.05, "-m", model).status == 0
    x = solve(inpainting(grey / 255, ~gaps, 0.05, model=model), tol=1e-4).x
    assert_allclose(np.load("out.npy")[~gaps], (x[0] if model == "tgv" else x)[~gaps], atol=2e-3)


@pytest.mark.parametrize("model", ["tv-l1", "huber"])
def test_other_models_against_cvxpy(run, rng, model):
    line = np.repeat([0.2, 0.8], 15) + rng.normal(0, 0.05, 30)
    known = ~np.isin(np.arange(30), [0, 7, 8, 14, 22])
    np.save("in.npy", np.where(known, line, np.nan))
    assert run("denoise", "in.npy", "out.npy", "-w", 0.7, "-m", model, "--tol", 1e-7).status == 0
    x = cp.Variable(30)
    if model == "huber":
        delta = np.ptp(line[known]) / 100
        fit, slopes = cp.sum_squares((x - line)[known]) / 2, cp.huber(cp.diff(x), delta) / delta / 2
    else:
        fit, slopes = cp.norm1((x - line)[known]), cp.abs(cp.diff(x))
    objective = cp.Minimize(fit + 0.7 * cp.sum(slopes))
    ours = cp.Problem(objective, [x[known] == np.load("out.npy")[known]]).solve()
    assert ours == pytest.approx(cp.Problem(objective).solve(), rel=1e-4)


@pytest.mark.parametrize("model", ["tv", "tv-l1", "huber", "tgv"])
@pytest.mark.parametrize(
    ("shape", "axes"), [((8, 9, 3), "YXS"), ((3, 8, 9), "ZYX"), ((2, 2, 8, 9), "ZCYX")]
)
def test_colour_and_stacks(run, rng, model, shape, axes):
    image = rng.normal(100, 5, shape).astype(np.float32)
    gaps = rng.random(shape) < 0.1
    image[gaps] = -9999
    write(image, "-9999", photometric="rgb" if "S" in axes else 1, metadata={"axes": axes})
    assert run("denoise", "in.tif", "out.tif", "-m", model, "-w", 1, "--tol", 1e-2).status == 0
    result, tag = written()
    assert tag == "-9999"
    assert_array_equal(result == -9999, gaps)
    assert np.abs(result[~gaps] - 100).mean() < 2


@pytest.mark.parametrize("side", [120, 1100])
@pytest.mark.parametrize("pattern", ["half", "island", "scattered", "stripes"])
def test_noise_estimate_ignores_the_gaps(rng, side, pattern):
    rows, columns = np.mgrid[:side, :side]
    gaps = {
        "half": rows > columns,
        "island": (rows > 60) | (columns > 60),
        "scattered": rng.random((side, side)) < 0.7,
        "stripes": columns % 2 == 0,
    }[pattern]
    image = np.where(gaps, 50, columns / side + rng.normal(0, 0.03, gaps.shape))
    noise = estimate_noise(image[..., None], gaps[..., None])
    assert noise.deviation == pytest.approx(0.03, rel=0.15)


@pytest.mark.parametrize("known", [0, 1, 2, 3])
def test_almost_everything_missing(run, known):
    image = np.full((5, 6), np.nan)
    image.flat[: 7 * known : 7] = [0.1, 0.5, 0.6][:known]
    np.save("in.npy", image)
    assert run("denoise", "in.npy", "out.npy").status == 0
    assert_array_equal(np.isnan(np.load("out.npy")), np.isnan(image))


def test_a_wide_gap_does_not_slow_the_solve(run, rng):
    line = np.r_[rng.normal(0.2, 0.05, 40), np.full(20_000, np.nan), rng.normal(0.8, 0.05, 40)]
    np.save("in.npy", line)
    assert run("denoise", "in.npy", "out.npy", "-m", "huber", "--max-iter", 3000).status == 0
    result = np.load("out.npy")
    assert max(np.std(result[:40]), np.std(result[-40:])) < 0.03


def test_a_channel_that_is_all_missing(convert, rgb):
    image = rgb / 255
    image[..., 1] = 0.5
    np.save("in.npy", image)
    convert("in.npy", "constant.npy", weight=0.1)
    image[..., 1] = np.nan
    np.save("in.npy", image)
    convert("in.npy", weight=0.1)
    assert_array_equal(np.load("out.npy"), np.load("constant.npy") * [1, np.nan, 1])


def test_no_known_pixel_becomes_the_marker(convert):
    write(np.tile(np.int16([-1, 1]), (6, 4)), "0")
    convert("in.tif", "out.tif", weight=1)
    result, tag = written()
    assert tag == "0"
    assert (np.abs(result) == 1).all()


def test_marker_follows_inversion_and_turning(convert, grey, gaps):
    tags = [(42113, "s", 0, "0", True), (274, "H", 1, 3, True)]
    tifffile.imwrite("in.tif", grey * ~gaps, photometric="miniswhite", extratags=tags)
    convert("in.tif", "out.tif", weight=0.1)
    result, tag = written()
    assert tag == "255"
    assert_array_equal(result == 255, gaps[::-1, ::-1])


def test_tiles_left_out_are_missing(convert, heights):
    tiles = iter([heights[:, :16].copy(), None])
    write(tiles, "-3.4028235e+38", shape=(16, 32), dtype="f4", tile=(16, 16))
    convert("in.tif", "out.tif")
    assert (written()[0][:, 16:] == LEAST).all()


def test_outputs_that_cannot_mark_them_say_so(convert, heights, gaps):
    write(np.where(gaps, -9999, heights), "-9999")
    assert "marks -9999 as missing" in convert("in.tif", "out.npy").err
    assert (np.load("out.npy")[gaps] == -9999).all()
    warnings = convert("in.tif", "out.png").err
    assert "written as black" in warnings
    assert float(re.search(r"([\d.]+) as black", warnings)[1]) > 250
    assert not imagecodecs.imread("out.png")[gaps].any()


def test_a_likely_marker_without_a_tag_is_pointed_out(convert, heights, gaps):
    write(np.where(gaps, -9999, heights))
    assert "-9999 counts as data" in convert("in.tif").err
