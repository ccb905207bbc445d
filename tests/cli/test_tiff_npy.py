import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"bigtiff": True, "byteorder": ">"},
        {"tile": (16, 16)},
        {"rowsperstrip": 3, "compression": "packbits"},
        {"compression": "lzw", "predictor": True},
        {"compression": "zlib"},
        {"planarconfig": "separate"},
    ],
    ids=str,
)
def test_tiff_layouts(convert, deep, options):
    stored = np.moveaxis(deep, -1, 0) if "planarconfig" in options else deep
    tifffile.imwrite("in.tif", stored, photometric="rgb", **options)
    assert convert("in.tif", "out.tif").err == ""
    assert_array_equal(tifffile.imread("out.tif"), deep, strict=True)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize("suffix", ["tif", "npy"])
def test_number_types_are_kept(convert, grey, dtype, suffix):
    image = (grey.astype(int) - (0 if dtype == "u4" else 128)).astype(dtype)
    {"tif": tifffile.imwrite, "npy": np.save}[suffix](f"in.{suffix}", image)
    assert "count as intensities 0 to 1" in convert(f"in.{suffix}", "out.tif").out
    result = tifffile.imread("out.tif")
    assert result.dtype == image.dtype
    assert_allclose(result, image, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_white_is_zero(read, grey, dtype):
    tifffile.imwrite("in.tif", ~grey.astype(dtype), photometric="miniswhite")
    assert_array_equal(read("in.tif"), grey)


@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_bilevel_tiff(read, grey, photometric):
    white = grey > 100
    tifffile.imwrite("in.tif", white ^ (photometric == "miniswhite"), photometric=photometric)
    assert_array_equal(read("in.tif"), 255 * white)


def test_fax_tiff(read, grey):
    Image.fromarray(grey > 100).save("in.tif", compression="group4")
    assert_array_equal(read("in.tif"), 255 * (grey > 100))


def test_12_bit_tiff(convert, deep):
    image = deep[..., 0] >> 4
    tifffile.imwrite("in.tif", image, bitspersample=12)
    convert("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].bitspersample == 12
        assert_array_equal(tiff.asarray(), image)
    assert "written as 16-bit" in convert("in.tif", "out.png").err
    assert_array_equal(imagecodecs.imread("out.png"), np.rint(image / 4095 * 65535))


@pytest.mark.parametrize("scale", [1, 256, 257])
def test_palette_tiff(read, rng, grey, scale):
    colours = rng.integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite("in.tif", grey, colormap=colours * scale)
    assert_array_equal(read("in.tif"), colours.T[grey].astype(np.uint8), strict=True)


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "jpeg"])
def test_ycbcr_tiff(read, rgb, compression):
    options = {"quality": 100} if compression == "jpeg" else {}
    Image.fromarray(rgb).convert("YCbCr").save("in.tif", compression=compression, **options)
    assert np.abs(read("in.tif") - rgb.astype(int)).mean() < 1.5


def test_jpeg_compressed_tiff(read, rgb):
    tifffile.imwrite("in.tif", rgb, compression="jpeg")
    assert_array_equal(read("in.tif"), tifffile.imread("in.tif"))


def test_associated_alpha_is_divided_out(read, rgb, alpha):
    alpha = alpha | 128
    alpha[0, 0] = 0
    stored = np.dstack([np.rint(rgb * (alpha[..., None] / 255)).astype(np.uint8), alpha])
    tifffile.imwrite("in.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    result = read("in.tif")
    assert_array_equal(result[..., 3], alpha)
    assert_allclose(result[alpha > 0, :3], rgb[alpha > 0], atol=1)


def test_further_bands_are_kept_or_refused(convert, refused, deep):
    tifffile.imwrite("in.tif", deep, photometric="minisblack", planarconfig="contig")
    convert("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), deep)
    refused("in.tif", "out.png", naming="out.png", cause="cannot hold 4 bands")


@pytest.mark.parametrize("writer", ["at once", "page by page", "imagej", "ome", "pillow"])
def test_stacks(convert, rgb, writer):
    stack = np.moveaxis(rgb, -1, 0).copy()
    if writer == "pillow":
        first, *rest = map(Image.fromarray, stack)
        first.save("in.tif", save_all=True, append_images=rest)
    elif writer == "page by page":
        for page in stack:
            tifffile.imwrite("in.tif", page, append=True)
    else:
        options = {} if writer == "at once" else {writer: True, "metadata": {"axes": "ZYX"}}
        tifffile.imwrite("in.tif", stack, photometric="minisblack", **options)
    assert "as one volume" in convert("in.tif", "out.tif").out
    with tifffile.TiffFile("out.tif") as tiff:
        assert len(tiff.pages) == 3
        assert_array_equal(tiff.asarray(), stack)


def test_thumbnail_is_not_a_slice(convert, rgb):
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(rgb[::4, ::4], subfiletype=1, metadata=None)
        tiff.write(rgb, metadata=None)
        tiff.write(rgb[::2, ::2], subfiletype=1, metadata=None)
    assert "reduced-resolution" in convert("in.tif").err
    assert_array_equal(np.load("out.npy"), rgb)


def test_pages_of_different_sizes_are_refused(refused, rgb):
    for page in (rgb, rgb[2:]):
        tifffile.imwrite("in.tif", page, append=True, metadata=None)
    refused("in.tif", "out.tif", naming="in.tif", cause="differ in size")


def test_other_colour_spaces_are_refused(refused, rgb):
    tifffile.imwrite("in.tif", rgb, photometric="icclab")
    refused("in.tif", "out.tif", naming="in.tif", cause="ICCLAB")


@pytest.mark.parametrize("dtype", ["<u2", ">u2", ">f4", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_npy_layouts(read, deep, dtype, order):
    image = (deep if "u" in dtype else deep / 65535).astype(dtype, order=order)
    np.save("in.npy", image)
    assert_array_equal(read("in.npy"), image.astype(dtype[1:]), strict=True)


@pytest.mark.parametrize(
    "shape", [(7,), (5, 6, 1), (1, 5, 6), (2, 5, 6), (2, 5, 6, 3), (2, 2, 5, 6)]
)
def test_npy_keeps_its_shape(convert, rng, shape):
    image = rng.random(shape)
    np.save("in.npy", image)
    convert("in.npy", weight=0.1)
    assert np.load("out.npy").shape == shape
    assert np.load("out.npy").std() < image.std()


def test_bool_npy_is_black_and_white(read, grey):
    np.save("in.npy", grey > 100)
    assert_array_equal(read("in.npy"), 255 * (grey > 100))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, None]), "pickled"),
        (np.ones((4, 4), complex), "complex128"),
        (np.zeros((4, 4), [("a", "f4"), ("b", "u1")]), "structured"),
        (np.array([["a", "b"]]), "not real numbers"),
        (np.array([[0, -np.inf]]), "infinite"),
        (np.array([[[0, 0, 0, np.nan]]]), "NaN"),
        (np.array([[-1e308, 1e308]]), "span more"),
        (np.zeros((0, 5)), "no pixels"),
        (np.array(1.0), "0 axes"),
        (np.zeros((2,) * 5), "5 axes"),
    ],
)
def test_npy_that_is_no_image(refused, array, cause):
    np.save("in.npy", array)
    refused("in.npy", "out.npy", naming="in.npy", cause=cause)
