import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import ExifTags, Image, ImageOps, PngImagePlugin

ADAM7 = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
ADAM7 += [(1, 0, 2, 1)]


def write_png(rows, shape, depth, colour_type, *, interlaced=False, extra=()):
    """Write in.png from rows of packed bytes, in forms that Pillow cannot save."""
    header = struct.pack(">IIBBBBB", shape[1], shape[0], depth, colour_type, 0, 0, interlaced)
    data = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    with open("in.png", "wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for kind, content in [(b"IHDR", header), *extra, (b"IDAT", data), (b"IEND", b"")]:
            PngImagePlugin.putchunk(file, kind, content)


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


def info(path):
    with Image.open(path) as image:
        return image.info


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_16_bit_png_keeps_every_bit(convert, deep, samples):
    image = deep[..., :samples].squeeze().copy()
    Path("in.png").write_bytes(imagecodecs.png_encode(image))
    assert convert("in.png", "out.png").err == ""
    assert_array_equal(imagecodecs.imread("out.png"), image, strict=True)


@pytest.mark.parametrize("depth", [1, 2, 4])
@pytest.mark.parametrize("keyed", [False, True])
def test_shallow_png_is_widened(convert, grey, depth, keyed):
    values = grey % 2**depth
    bits = np.unpackbits(values[..., None], axis=-1)[..., -depth:]
    extra = [(b"tRNS", b"\0\1")] * keyed
    write_png(np.packbits(bits.reshape(16, -1), axis=1), grey.shape, depth, 0, extra=extra)
    assert "widened to 8 bits" in convert("in.png", "out.png").err
    expected = values * (255 // (2**depth - 1))
    if keyed:
        expected = np.dstack([expected, 255 * (values != 1)])
    assert_array_equal(pixels("out.png"), expected)


def test_interlaced_png(convert, rgb):
    rows = [row for i, j, down, across in ADAM7 for row in rgb[i::down, j::across]]
    write_png(rows, rgb.shape, 8, 2, interlaced=True)
    assert convert("in.png").err == ""
    assert_array_equal(np.load("out.npy"), rgb)


def test_colour_key_becomes_alpha(read, deep):
    colour = deep[..., :3].astype(">u2")
    write_png(colour, colour.shape, 16, 2, extra=[(b"tRNS", colour[2, 3].tobytes())])
    opacity = np.full((16, 20), 65535)
    opacity[2, 3] = 0
    assert_array_equal(read("in.png"), np.dstack([colour, opacity]))


@pytest.mark.parametrize("transparency", [None, 3, bytes(range(0, 160, 10))])
def test_palette_png(read, rgb, transparency):
    Image.fromarray(rgb).quantize(16).save("in.png", transparency=transparency)
    with Image.open("in.png") as image:
        assert_array_equal(read("in.png"), image.convert("RGBA" if transparency else "RGB"))


def test_grey_palette_is_grey(read, grey):
    Image.fromarray(grey).convert("P").save("in.png")
    assert_array_equal(read("in.png"), grey)


@pytest.mark.parametrize("poster", [False, True])
def test_animated_png_is_a_stack(convert, refused, rgb, poster):
    frames = np.stack([rgb, rgb, 255 - rgb])
    frames[1, 4:7, 2:9] = 0  # stored as a patch on the first frame
    first, *rest = map(Image.fromarray, [rgb // 2, *frames] if poster else frames)
    first.save("in.png", save_all=True, append_images=rest, default_image=poster)
    assert "animation" in convert("in.png").err
    assert_array_equal(np.load("out.npy"), frames)
    refused("in.png", "out.png", naming="out.png", cause="cannot hold a stack")


def test_animated_16_bit_png(read, deep):
    frames = np.stack([deep[..., :3], deep[..., 1:]])
    Path("in.png").write_bytes(imagecodecs.apng_encode(frames))
    assert_array_equal(read("in.png"), frames)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"subsampling": 0}])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg(read, rgb, mode, options):
    Image.fromarray(rgb).convert(mode).save("in.jpg", **options)
    assert_array_equal(read("in.jpg"), pixels("in.jpg"))


def test_mpo_gives_its_first_picture(convert, rgb):
    Image.fromarray(rgb).save("in.mpo", save_all=True, append_images=[Image.fromarray(~rgb)])
    assert "first of its 2 pictures" in convert("in.mpo").err
    assert_array_equal(np.load("out.npy"), pixels("in.mpo"))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_orientation_is_applied_once(convert, rgb, alpha, suffix, orientation):
    source = f"in.{suffix}"
    image = Image.fromarray(rgb if suffix == "jpg" else np.dstack([rgb, alpha]))
    image.getexif()[ExifTags.Base.Orientation] = orientation
    if suffix == "tif":
        tag = (ExifTags.Base.Orientation, "H", 1, orientation)
        tifffile.imwrite(source, np.asarray(image), extratags=[tag])
    else:
        image.save(source, exif=image.getexif())
        image = Image.open(source)
    convert(source, "out.png")
    with image, Image.open("out.png") as result:
        assert_array_equal(result, ImageOps.exif_transpose(image))
        assert ExifTags.Base.Orientation not in result.getexif()


@pytest.mark.parametrize("output", ["out.png", "out.jpg"])
def test_other_exif_data_are_kept(convert, rgb, output):
    exif = Image.Exif()
    exif[ExifTags.Base.Artist] = "Ada"
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(rgb).save("in.jpg", exif=exif)
    convert("in.jpg", output)
    with Image.open(output) as result:
        assert dict(result.getexif()) == {ExifTags.Base.Artist: "Ada"}
    assert "EXIF data are not copied" in convert("in.jpg", "out.tif").err


def test_damaged_exif_does_not_cost_the_picture(convert, rgb):
    Image.fromarray(rgb).save("in.png", exif=b"Exif\0\0nonsense")
    assert "EXIF data are damaged" in convert("in.png").err
    assert_array_equal(np.load("out.npy"), rgb)


@pytest.mark.parametrize("source", ["in.png", "in.jpg", "in.tif"])
@pytest.mark.parametrize("output", ["out.png", "out.jpg", "out.tif"])
def test_profile_and_resolution_are_kept(convert, rgb, source, output):
    profile = imagecodecs.cms_profile("adobergb")
    Image.fromarray(rgb).save(source, icc_profile=profile, dpi=(300, 150))
    assert convert(source, output).err == ""
    assert info(output)["icc_profile"] == profile
    assert tuple(map(float, info(output)["dpi"])) == pytest.approx((300, 150), abs=0.02)


def test_npy_says_that_it_drops_the_profile(convert, rgb):
    Image.fromarray(rgb).save("in.png", icc_profile=imagecodecs.cms_profile("srgb"))
    assert "cannot hold the colour profile" in convert("in.png").err


def test_png_gamma_is_kept(convert, grey):
    write_png(grey, grey.shape, 8, 0, extra=[(b"gAMA", struct.pack(">I", 100_000))])
    convert("in.png", "out.png")
    assert info("out.png")["gamma"] == 1
    assert_array_equal(pixels("out.png"), grey)


def cyan_only_profile():
    """The ICC profile of a press whose cyan ink prints black and whose others print nothing."""
    ramp = bytes(range(256))
    identity = struct.pack(">9i", *(65536 * np.eye(3, dtype=int).ravel()))
    corners = bytes([255, 128, 128] * 8 + [0, 128, 128] * 8)
    table = b"mft1\0\0\0\0\4\3\2\0" + identity + 4 * ramp + corners + 3 * ramp
    header = struct.pack(">I4xI12s12x4s88x", 144 + len(table), 2 << 24, b"prtrCMYKLab ", b"acsp")
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_stays_cmyk_where_it_can(convert, rgb, suffix):
    source, output = f"in.{suffix}", f"out.{suffix}"
    Image.fromarray(rgb).convert("CMYK").save(source, icc_profile=cyan_only_profile())
    assert convert(source, output).err == ""
    with Image.open(output) as result:
        assert (result.mode, result.info["icc_profile"]) == ("CMYK", cyan_only_profile())
    assert np.abs(pixels(output) - pixels(source).astype(int)).mean() < 2


@pytest.mark.parametrize("source", ["in.jpg", "in.tif"])
@pytest.mark.parametrize("profile", [None, b"not a profile"])
def test_cmyk_without_a_usable_profile_is_ideal_ink(convert, rgb, alpha, source, profile):
    inks = np.dstack([~rgb, alpha // 2])
    Image.frombytes("CMYK", (20, 16), inks.tobytes()).save(source, icc_profile=profile)
    warnings = convert(source, "out.png").err
    assert "converted to RGB" in warnings
    assert ("unusable" in warnings) == bool(profile)
    assert "icc_profile" not in info("out.png")
    with Image.open(source) as image:
        assert_array_equal(pixels("out.png"), image.convert("RGB"))


def test_cmyk_is_converted_through_its_profile(convert):
    inks = np.array([[[255, 0, 0, 0], [0, 255, 255, 255]]], np.uint8)
    tifffile.imwrite("in.tif", inks, photometric="separated", iccprofile=cyan_only_profile())
    convert("in.tif", "out.png")
    assert pixels("out.png") == pytest.approx(np.array([[[0] * 3, [255] * 3]]), abs=1)
    assert info("out.png")["icc_profile"][16:20] == b"RGB "
