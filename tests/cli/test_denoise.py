import os
import re
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import splitting
from splitting._cli.noise import estimate_noise
from splitting.imaging import denoising

MODELS = ["tv", "tv-l1", "huber", "tgv"]


@pytest.fixture
def clean():
    rows, columns = np.mgrid[:40, :48]
    return 0.2 + columns / 240 + 0.4 * (np.hypot(rows - 20, columns - 22) < 12)


@pytest.fixture
def denoise(run):
    """Denoise an array and return the result."""

    def denoise(image, *options):
        np.save("in.npy", image)
        outcome = run("denoise", "in.npy", "out.npy", "--force", *options)
        assert (outcome.status, outcome.err) == (0, "")
        return np.load("out.npy")

    return denoise


@pytest.mark.parametrize("model", MODELS)
def test_it_solves_the_librarys_problem(denoise, rgb, model):
    image = rgb / 255
    result = splitting.solve(denoising(image, 0.4, model=model, channel_axis=-1), tol=1e-3)
    expected = result.x[0] if model == "tgv" else result.x
    assert_allclose(denoise(image, "-w", 0.4, "--model", model, "--tol", 1e-3), expected)


@pytest.mark.parametrize("options", [(), ("--weight", 0.1)])
@pytest.mark.parametrize("colour", [False, True])
def test_the_container_does_not_matter(run, rgb, grey, alpha, colour, options):
    image = rgb if colour else grey
    wide = image.astype(np.uint16) * 257
    Image.fromarray(image).save("clean.png")
    Image.fromarray(image).convert("RGB").save("as rgb.PNG")
    Image.fromarray(image).convert("RGB").convert("CMYK").save("encre à séché.TIFF")
    Image.fromarray(np.dstack([image, alpha])).save("alpha.png")
    Image.fromarray(image).save("really a png.jpg", format="PNG")
    imagecodecs.imwrite("wide.png", wide)
    tifffile.imwrite("wide.tif", wide, byteorder=">")
    np.save("float.npy", image / 255)
    np.save("integers.npy", image.astype(int))

    def result(source):
        assert run("denoise", source, "résultat 1.NPY", "--force", *options).status == 0
        values = np.atleast_3d(np.load("résultat 1.NPY"))
        scale = {"uint16": 1 / 257, "float64": 255}.get(values.dtype.name, 1)
        return np.rint(values[..., : 3 if colour else 1] * scale)

    sources = os.listdir()
    expected = result("clean.png")
    assert np.abs(expected - np.atleast_3d(image)).mean() > 3
    for source in sources:
        # Rounding to 16 bits and then to 8 can differ from rounding once.
        assert_allclose(result(source), expected, atol=source.startswith("wide"), err_msg=source)


def test_alpha_is_not_denoised(denoise, rgb, alpha):
    assert_array_equal(denoise(np.dstack([rgb, alpha]))[..., 3], alpha)


def test_stack_is_one_volume(denoise, rng):
    stack = rng.random((3, 6, 7))
    assert_allclose(denoise(stack, "-w", 0.1), splitting.solve(denoising(stack, 0.1), tol=1e-4).x)


def test_channels_of_a_hyperstack_are_not_slices(convert, denoise, rng):
    stack = rng.integers(0, 256, (2, 3, 6, 7), np.uint8)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    convert("in.tif", "out.tif", weight=0.1)
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.series[0].axes == "ZCYX"
        result = np.moveaxis(tiff.asarray(), 1, -1)
    assert_array_equal(result, denoise(np.moveaxis(stack, 1, -1), "-w", 0.1))


@pytest.mark.parametrize("model", MODELS)
def test_automatic_weight_removes_most_noise(denoise, rng, clean, model):
    noisy = clean + rng.normal(0, 0.08, clean.shape)
    assert np.std(denoise(noisy, "--model", model) - clean) < 0.5 * 0.08


def test_tv_l1_removes_specks_from_a_clean_picture(denoise, clean):
    specked = clean.copy()
    specks = np.ix_([2, 20, 38], [3, 14, 25, 47])  # none touches the disc, which it could join
    specked[specks] = 1
    assert np.abs(denoise(specked, "--model", "tv-l1") - clean)[specks].max() < 0.02


def test_printed_weight_reproduces_the_result(run, denoise, rgb):
    np.save("in.npy", rgb)
    weight = re.search(r"weight ([\d.]+)", run("denoise", "in.npy", "auto.npy").out)[1]
    assert_array_equal(denoise(rgb, "--weight", weight), np.load("auto.npy"))


@pytest.mark.parametrize("shape", [(90, 90, 1), (60, 60, 3), (1, 5000, 1), (3, 700, 700, 1)])
@pytest.mark.parametrize("border", [False, True])
def test_noise_estimate_ignores_edges_shading_and_borders(rng, shape, border):
    position = np.linspace(0, 1, shape[-2])[:, None]
    image = position + (position > 0.8) + rng.normal(0, 0.03, shape)
    if border:
        image[..., : int(0.6 * shape[-2]), :] = 0
    assert estimate_noise(image).deviation == pytest.approx(0.03, rel=0.1)


def test_clean_picture_is_left_alone(denoise, clean):
    drawing = np.where(clean > 0.5, 200, 30).astype(np.uint8)
    assert_array_equal(denoise(drawing), drawing)
    assert_allclose(denoise(clean), clean, atol=1e-6)


@pytest.mark.parametrize("options", [(), ("-w", 0.1), ("--model", "tv-l1")])
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (5, 6)])
@pytest.mark.parametrize("value", [0.0, 0.4, -700.0, np.uint8(9)])
def test_constant_picture_is_its_own_solution(denoise, shape, value, options):
    image = np.full(shape, value)
    assert_array_equal(denoise(image, *options), image, strict=True)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", [(1, 60), (60, 1)])
def test_one_row_or_column(run, rng, shape, model):
    line = rng.normal(128, 15, shape).astype(np.uint8)
    Image.fromarray(line).save("in.png")
    assert run("denoise", "in.png", "out.png", "--model", model).status == 0
    result = imagecodecs.imread("out.png")
    assert result.shape == shape
    assert result.std() < 0.7 * line.std()


def test_floats_outside_the_unit_range_are_scaled_by_their_span(denoise, grey):
    unit = (grey - grey.min()) / np.ptp(grey)
    expected = 5000 * denoise(unit, "-w", 0.1) - 1000
    assert_allclose(denoise(5000 * unit - 1000, "-w", 0.1), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("values", "output", "stored", "warning"),
    [
        ([0.0, 0.2, 1.0], "out.png", [0, 13107, 65535], "float64 values; they are written as 16"),
        ([-0.2, 0.2, 1.3], "out.png", [0, 13107, 65535], "clipped to [0, 1]"),
        ([-10.0, 0.0, 40.0], "out.png", [0, 13107, 65535], "-10 as black and 40 as white"),
        (np.full(3, 257 * 51, np.uint16), "out.jpg", [51] * 3, "16-bit values; they are written"),
    ],
)
def test_narrower_output_says_what_it_did(convert, values, output, stored, warning):
    np.save("in.npy", [values])
    assert warning in convert("in.npy", output).err
    assert_array_equal(imagecodecs.imread(output), [stored])


def test_alpha_follows_a_change_of_depth(convert):
    np.save("in.npy", [[[0.0, 0.2], [1.0, 1.0]]])
    convert("in.npy", "out.png")
    assert_array_equal(imagecodecs.imread("out.png"), [[[0, 13107], [65535, 65535]]])


def test_single_precision_is_only_for_large_images_at_loose_tolerances(denoise, monkeypatch, rgb):
    exact = denoise(rgb / 255)
    precise = denoise(rgb / 255, "--tol", 1e-6)
    monkeypatch.setattr("splitting._cli.denoise._SINGLE_FROM_SAMPLES", rgb.size)
    single = denoise(rgb / 255)
    assert_array_equal(single, single.astype(np.float32))
    assert_allclose(single, exact, atol=1e-3)
    assert_array_equal(denoise(rgb), np.rint(single.astype(np.float32) * 255))
    assert_array_equal(denoise(rgb / 255, "--tol", 1e-6), precise)


def test_unconverged_solve_warns_even_when_quiet(run, rgb):
    np.save("in.npy", rgb)
    outcome = run("denoise", "in.npy", "out.npy", "--max-iter", 2, "--quiet")
    assert (outcome.status, outcome.out) == (3, "")
    assert "not converged" in outcome.err
    assert np.load("out.npy").shape == rgb.shape


def test_quiet(run, rgb):
    np.save("in.npy", rgb)
    outcome = run("denoise", "in.npy", "out.png", "-q")
    assert (outcome.status, outcome.out, outcome.err) == (0, "", "")


def test_help_and_version(run):
    assert run("--version").out == f"splitting {splitting.__version__}\n"
    assert "examples:" in run("--help").out
    assert "300 million" in " ".join(run("denoise", "--help").out.split())
    assert run().status == 2


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "splitting", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numba", "matplotlib", "pylops", "tifffile", "imagecodecs", "PIL"}
