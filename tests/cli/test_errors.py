import errno
import os
import pickle
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

SOURCES = ["in.png", "in.jpg", "in.tif", "in.npy"]


@pytest.fixture(autouse=True)
def _sources(_in_empty_folder, rgb):
    np.save("in.npy", rgb)
    for name in SOURCES[:3]:
        Image.fromarray(rgb).save(name)


def test_missing_input(refused):
    refused("absent.png", "out.png", naming="absent.png", cause="no such file")


def test_input_is_a_directory(refused):
    os.mkdir("folder")
    refused("folder", "out.png", naming="folder", cause="directory")


def test_line_break_in_a_name_stays_on_one_line(refused):
    refused("a\nb.png", "out.png", naming="a b.png", cause="no such file")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"<html>404</html>", "not a PNG"), (pickle.dumps([1]), "pickle")],
)
@pytest.mark.parametrize("name", ["in.png", "in.npy"])
def test_not_an_image(refused, name, content, cause):
    Path(name).write_bytes(content)
    refused(name, "out.png", naming=name, cause=cause)


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("share", [0.02, 0.1, 0.5, 0.98])
def test_truncated(refused, name, share):
    os.truncate(name, int(share * os.path.getsize(name)))
    refused(name, "out.png", naming=name, cause="truncated")


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"imagej": True}], ids=str)
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_truncated_stack_is_not_read_as_a_shorter_one(refused, grey, options, share):
    tifffile.imwrite("in.tif", np.stack([grey] * 6), **options)
    os.truncate("in.tif", int(share * os.path.getsize("in.tif")))
    refused("in.tif", "out.tif", naming="in.tif", cause="truncated")


def test_png_with_a_flipped_bit(refused):
    data = bytearray(Path("in.png").read_bytes())
    data[200] ^= 1
    Path("in.png").write_bytes(data)
    refused("in.png", "out.png", naming="in.png", cause="damaged")


@pytest.mark.parametrize("name", SOURCES)
def test_size_limit_can_be_moved(refused, run, name):
    refused(name, "out.png", "--max-pixels", 319, naming=name, cause="--max-pixels")
    assert run("denoise", name, "out.png", "--max-pixels", 320, "-w", 0).status == 0


@pytest.mark.parametrize("name", SOURCES)
def test_huge_image_is_refused_from_its_header(refused, name):
    side = 60_000
    data = bytearray(Path(name).read_bytes())
    if name == "in.png":
        data[16:24] = struct.pack(">II", side, side)
        data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    elif name == "in.jpg":
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, side, side)
    elif name == "in.npy":
        data = data.replace(b"(16, 20, 3), }      ", b"(60000, 60000, 3), }")
    Path(name).write_bytes(data)
    if name == "in.tif":
        with tifffile.TiffFile(name, mode="r+") as tiff:
            for tag in ("ImageWidth", "ImageLength"):
                tiff.pages[0].tags[tag].overwrite(side)
    refused(name, "out.png", naming=name, cause="too large: 3,600,000,000 pixels")


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("in.png", "already exists"),
        ("in.tif", "--force"),
        ("absent/out.png", "no folder"),
        ("in.tif/out.png", "no folder"),
        ("out.webp", "unknown extension .webp"),
        ("out", "no extension"),
        ("x" * 300 + ".png", "too long"),
    ],
)
def test_bad_output(refused, output, cause):
    refused("in.png", output, naming=output, cause=cause)


def test_output_is_a_directory(refused):
    os.mkdir("out.png")
    refused("in.png", "out.png", "--force", naming="out.png", cause="directory")


def test_unwritable_folder(refused, monkeypatch):
    # Permission bits would not stop a test that runs as root.
    def deny(**_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", deny)
    refused("in.png", "out.png", naming="out.png", cause="cannot be written: permission denied")


def test_jpeg_refuses_transparency_but_not_opaque_alpha(refused, convert, rgb, alpha):
    Image.fromarray(np.dstack([rgb, alpha])).save("in.png")
    refused("in.png", "out.jpg", naming="out.jpg", cause="alpha")
    Image.fromarray(rgb).convert("RGBA").save("in.png")
    assert "opaque everywhere" in convert("in.png", "out.jpg").err


def test_too_wide_for_jpeg(refused):
    np.save("in.npy", np.zeros((1, 70_000), np.uint8))
    refused("in.npy", "out.jpg", naming="out.jpg", cause="65,500")


def test_force_replaces_even_the_input(convert, rgb):
    convert("in.npy", "other.npy", weight=0.1)
    convert("in.npy", "in.npy", weight=0.1)
    assert_array_equal(np.load("in.npy"), np.load("other.npy"))
    assert (np.load("in.npy") != rgb).any()


@pytest.mark.parametrize("stage", ["splitting._cli.denoise._solve", "os.fsync"])
@pytest.mark.parametrize(
    ("failure", "status", "cause"),
    [(KeyboardInterrupt, 130, "interrupted"), (MemoryError, 1, "in.png: not enough memory")],
)
def test_stopping_midway_changes_nothing(run, monkeypatch, stage, failure, status, cause):
    def stop(*_, **__):
        raise failure

    before = Path("in.tif").read_bytes()
    monkeypatch.setattr(stage, stop)
    outcome = run("denoise", "in.png", "in.tif", "--force")
    assert (outcome.status, outcome.err) == (status, f"splitting: error: {cause}\n")
    assert Path("in.tif").read_bytes() == before
    assert sorted(os.listdir()) == sorted(SOURCES)


def test_full_disk_leaves_no_partial_file(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    outcome = run("denoise", "in.png", "out.png", "-w", 0)
    assert outcome.status == 1
    assert outcome.err == "splitting: error: out.png: cannot be written: no space left on device\n"
    assert sorted(os.listdir()) == sorted(SOURCES)


def test_file_that_appears_during_the_solve_is_not_replaced(run, monkeypatch):
    def write_meanwhile(*_):
        Path("out.png").write_text("mine")

    monkeypatch.setattr("splitting._cli.denoise._denoise_in_place", write_meanwhile)
    assert run("denoise", "in.png", "out.png").status == 1
    assert Path("out.png").read_text() == "mine"


@pytest.mark.parametrize(
    "option",
    ["--weight=-1", "--weight=nan", "--weight=0,1", "--tol=0", "--model=x", "--max-iter=0.5"],
)
def test_bad_option(run, option):
    outcome = run("denoise", "in.png", "out.png", option)
    assert outcome.status == 2
    (line,) = outcome.err.splitlines()
    assert option.split("=")[0] in line
    assert not Path("out.png").exists()
