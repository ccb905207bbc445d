"""The formats that Pillow reads, the rarer kinds of TIFF, and the formats that are only named."""

import os
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, features


def shown(path, mode):
    with Image.open(path) as image:
        return np.asarray(image.convert(mode))


def write_tiff(data, tags, order="<"):
    """Write in.tif as one strip with these tags, in forms that no library here can save."""
    tags = {262: [1], **tags, 273: [8], 279: [len(data)]}
    data += b"\0" * (len(data) % 2)
    entries = b"".join(
        struct.pack(f"{order}HHI2H", code, 3, len(values), *[*values, 0][:2])
        for code, values in sorted(tags.items())
    )
    header = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(data))
    Path("in.tif").write_bytes(
        header + data + struct.pack(f"{order}H", len(tags)) + entries + bytes(4)
    )


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [
        *[(suffix, "RGB") for suffix in ("bmp", "webp", "ppm", "tga", "pcx", "jp2", "sgi", "avif")],
        *[(suffix, "RGBA") for suffix in ("webp", "tga", "qoi", "dds", "ico")],
        *[(suffix, "L") for suffix in ("pgm", "bmp", "gif", "jp2")],
        *[(suffix, "1") for suffix in ("pbm", "bmp", "xbm")],
        *[(suffix, "P") for suffix in ("gif", "bmp")],
        ("pfm", "F"),
    ],
)
def test_it_reads_what_pillow_reads(read, rgb, alpha, suffix, mode):
    name = f"in.{suffix}"
    if Image.registered_extensions().get(f".{suffix}") not in Image.SAVE:
        pytest.skip(f"this Pillow cannot write {suffix}")
    image = Image.fromarray(np.dstack([rgb, alpha]) if mode == "RGBA" else rgb)
    image.convert(mode).save(name)
    assert_array_equal(read(name), shown(name, {"1": "L", "P": "RGB"}.get(mode, mode)), strict=True)


def test_gif_transparency_becomes_alpha(read, rgb):
    image = Image.fromarray(rgb).quantize(16)
    image.save("in.gif", transparency=image.getpixel((0, 0)))
    assert_array_equal(read("in.gif"), shown("in.gif", "RGBA"))


@pytest.mark.parametrize("suffix", ["gif", "webp"])
def test_animation_is_a_stack(convert, grey, suffix):
    frames = np.stack([grey, ~grey, grey // 2])
    first, *rest = map(Image.fromarray, frames)
    first.save(f"in.{suffix}", save_all=True, append_images=rest, lossless=True)
    assert "3 frames" in convert(f"in.{suffix}").err
    assert_array_equal(np.load("out.npy").reshape(*frames.shape, -1)[..., 0], frames)


@pytest.mark.parametrize("kind", ["P5", "P6", "P2", "P3", "jp2"])
def test_16_bits_are_kept(read, deep, kind):
    image = deep[..., 0] if kind in ("P5", "P2") else deep[..., :3].copy()
    if kind == "jp2":
        data = imagecodecs.jpeg2k_encode(image, codecformat="jp2", reversible=True)
    else:
        text = " ".join(map(str, image.flat)).encode()
        data = f"{kind}\n# a comment\n20 16\n65535\n".encode()
        data += image.astype(">u2").tobytes() if kind in ("P5", "P6") else text
    Path("in").write_bytes(data)
    assert_array_equal(read("in"), image, strict=True)


@pytest.mark.parametrize("suffix", ["bmp", "gif", "pgm", "webp"])
def test_limits_and_damage(refused, grey, suffix):
    name = f"in.{suffix}"
    Image.fromarray(grey).save(name)
    for limit in (319, 10):
        refused(name, "out.png", "--max-pixels", limit, naming=name, cause="--max-pixels")
    os.truncate(name, int(0.9 * os.path.getsize(name)))
    refused(name, "out.png", naming=name, cause="truncated")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bytes(128) + b"DICM\2\0\0\0UL", "DICOM"),
        (b"II*\0\x54\x18\x08\0" + bytes(120) + b"DICM\2\0\0\0UL", "DICOM"),
        (b"\x08\0\5\0\n\0\0\0ISO_IR 100", "DICOM"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (b"%PDF-1.4\n", "PDF"),
        (b"\0\0\0\x18ftypheic" + bytes(20), "HEIC"),
    ],
)
def test_formats_that_are_not_read_are_named(refused, content, name):
    Path("in").write_bytes(content)
    refused("in", "out.png", naming="in", cause=f"is {name}, a format that is not read")


@pytest.mark.parametrize(("code", "name"), [(6, "old-style JPEG"), (34661, "JBIG")])
def test_compressions_that_are_not_read_are_named(refused, grey, code, name):
    write_tiff(grey.tobytes(), {256: [20], 257: [16], 258: [8], 259: [code]})
    refused("in.tif", "out.png", naming="in.tif", cause=f"{name} compression, a format that is not")


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
@pytest.mark.parametrize("tags", [{}, {262: 0}, {266: 2}, {274: 6}, {278: 5}], ids=str)
def test_faxes(read, grey, compression, tags):
    first, second = Image.fromarray(grey > 100), Image.fromarray(grey > 60)
    options = {"compression": compression, "tiffinfo": tags}
    first.save("in.tif", **options)
    assert_array_equal(read("in.tif"), expected := shown("in.tif", "L"))
    second.save("pages.tif", save_all=True, append_images=[first], **options)
    assert_array_equal(read("pages.tif"), [shown("pages.tif", "L"), expected])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [1, 3])
@pytest.mark.parametrize("bits", [10, 12, 24])
def test_packed_samples(read, convert, rng, order, samples, bits):
    values = rng.integers(0, 2**bits, (5, 7, samples))
    stream = (values[..., None] >> np.arange(bits)[::-1]) & 1
    data = np.packbits(stream.reshape(5, -1), axis=1)
    if (bits, order) == (24, "<"):
        data = data.reshape(-1, 3)[:, ::-1]
    tags = {256: [7], 257: [5], 258: [bits], 262: [1 + samples // 3], 277: [samples]}
    write_tiff(data.tobytes(), tags, order)
    assert_array_equal(read("in.tif"), values.squeeze())
    for output in ("out.png", "out.tif"):
        convert("in.tif", output)
    intensities = values.squeeze() / (2**bits - 1)
    assert_allclose(imagecodecs.imread("out.png") / 65535, intensities, atol=1e-5)
    with tifffile.TiffFile("out.tif") as tiff:
        assert_allclose(
            tiff.asarray() / (2 ** tiff.pages[0].bitspersample - 1), intensities, 0, 1e-9
        )


@pytest.mark.parametrize(
    "layout", [{}, {"tile": (16, 16)}, {"rowsperstrip": 3}, {"planarconfig": "separate"}], ids=str
)
def test_24_bit_layouts(read, rng, layout):
    image = rng.integers(0, 2**24, (2, 17, 20, 3), np.uint32)
    stored = np.moveaxis(image, -1, 1) if "planarconfig" in layout else image
    tifffile.imwrite("in.tif", stored, bitspersample=24, photometric="rgb", **layout)
    assert_array_equal(read("in.tif"), image)


@pytest.mark.parametrize("order", "<>")
def test_24_bit_floats(read, grey, order):
    image = grey.astype(np.float32) / 256
    data = imagecodecs.float24_encode(image, byteorder=order)
    write_tiff(data, {256: [20], 257: [16], 258: [24], 339: [3]}, order)
    assert_array_equal(read("in.tif"), image)


def test_subsampled_ycbcr(read):
    blocks = np.uint8([[10, 20, 30, 40, 128, 128], [50, 60, 70, 80, 128, 128]])
    write_tiff(blocks.tobytes(), {256: [4], 257: [2], 258: [8], 262: [6], 277: [3], 530: [2, 2]})
    assert_array_equal(read("in.tif"), np.dstack([[[10, 20, 50, 60], [30, 40, 70, 80]]] * 3))


@pytest.mark.skipif(not features.check("littlecms2"), reason="Pillow cannot convert CIELAB")
def test_cielab(convert, rgb):
    Image.fromarray(rgb).convert("LAB").save("in.tif")
    assert "converted to sRGB" in convert("in.tif").err
    assert np.abs(np.load("out.npy") - rgb.astype(int)).mean() < 2


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("slices", [1, 2])
def test_thumbnail_without_a_flag(convert, rgb, deep, first, metadata, slices):
    pages = [deep[..., index] for index in range(slices)]
    for page in [rgb[:6, :6], *pages] if first else [*pages, rgb[:6, :6]]:
        tifffile.imwrite("in.tif", page, append=True, metadata=metadata)
    assert "thumbnails" in convert("in.tif").err
    assert_array_equal(np.load("out.npy"), np.squeeze(pages))


def test_one_file_of_an_ome_set(convert, grey):
    names = ["a.ome.tif", "b.ome.tif"]
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    for z, name in enumerate(names):
        description = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint8" '
            'DimensionOrder="XYZCT" SizeX="20" SizeY="16" SizeZ="2" SizeC="1" SizeT="1">'
            f'<Channel ID="Channel:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(name, grey + z, description=description, metadata=None)
    assert "multi-file OME-TIFF; the image is also read from a.ome.tif" in convert(names[1]).err
    assert_array_equal(np.load("out.npy"), [grey, grey + 1])
    os.remove(names[0])
    assert "multi-file OME-TIFF; only its own pages" in convert(names[1]).err
    assert_array_equal(np.load("out.npy"), grey + 1)
