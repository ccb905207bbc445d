"""FITS files, built here as version 4.0 of the standard lays them out."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

SHORTS = np.array([[-3, 300]], ">i2")


def unit(data=None, kind=None, remarks=(), **cards):
    first = {"XTENSION": f"'{kind:8}'"} if kind else {"SIMPLE": "T"}
    shape = () if data is None else data.shape
    bits = 8 if data is None else 8 * data.itemsize * (-1 if data.dtype.kind == "f" else 1)
    axes = {f"NAXIS{k}": length for k, length in enumerate(reversed(shape), 1)}
    cards = first | {"BITPIX": bits, "NAXIS": len(shape)} | axes | cards
    lines = [f"{key:8}= {value:>20} / a remark" for key, value in cards.items()]
    header = "".join(line.ljust(80) for line in [*lines, *remarks, "END"]).encode()
    body = b"" if data is None else data.tobytes()
    return header + b" " * (-len(header) % 2880) + body + bytes(-len(body) % 2880)


def heap_table(**cards):
    """Its heap fills a block of its own."""
    return unit(np.zeros((2, 8), "u1"), "BINTABLE", PCOUNT=2880, GCOUNT=1, **cards) + bytes(2880)


@pytest.mark.parametrize(
    ("dtype", "cards", "expected"),
    [
        (">i2", {}, [-3, 300]),
        (">f4", {}, [-3, 300]),
        (">i8", {}, [-3, 300]),
        (">i2", {"BZERO": 32768}, [32765, 33068]),
        (">i4", {"BSCALE": 0.5, "BLANK": -3}, [np.nan, 150]),
        (">f4", {"BLANK": -3}, [-3, 300]),
        (">f8", {"BSCALE": "2.0D0", "BZERO": "+1.", "BLANK": "NaN"}, [-5, 601]),
    ],
)
def test_a_cube(read, dtype, cards, expected):
    stored = np.broadcast_to(np.array([[-3], [300]], dtype), (3, 2, 5))
    Path("in.fits").write_bytes(unit(stored, **cards))
    assert_array_equal(read("in.fits"), np.broadcast_to(np.c_[expected[::-1]], stored.shape))


@pytest.mark.parametrize(
    ("stored", "meant"), [("u1", "i1"), (">i2", "u2"), (">i4", "u4"), (">i8", "u8")]
)
def test_integers_of_the_other_sign_are_exact(read, stored, meant):
    low, high = np.iinfo(meant).min, np.iinfo(meant).max
    values, zero = [low, low + 1, high], low - np.iinfo(np.dtype(stored).name).min
    Path("in.fits").write_bytes(unit(np.array([[v - zero for v in values]], stored), BZERO=zero))
    assert_array_equal(read("in.fits"), np.array([values], meant), strict=True)


IMAGE = unit(SHORTS, "IMAGE", PCOUNT=0, GCOUNT=1)
FILES = {
    "a primary header's scale": unit(BZERO=32768, BSCALE=2, BLANK=-3) + IMAGE,
    "an axis of length zero": unit(np.zeros((0, 4), ">f4")) + IMAGE,
    "a table first": unit() + heap_table() + IMAGE,
    "an empty image first": unit() + unit(None, "IMAGE", BZERO=5) + IMAGE,
    "a second image": unit(SHORTS) + unit(np.ones((3, 3), "u1"), "IMAGE"),
    "remarks": unit(SHORTS, remarks=["BZERO     100", "BSCALE  =", "ENDTIME = 1"] * 20),
    "no padding at the end": unit(SHORTS)[: 2880 + SHORTS.nbytes],
}


@pytest.mark.parametrize("data", FILES.values(), ids=FILES)
def test_the_first_image_is_read_by_its_own_header(read, data):
    Path("in.fits").write_bytes(data)
    assert_array_equal(read("in.fits"), SHORTS)


REFUSED = {
    "without an image": unit(),
    "a FITS table": unit() + heap_table(),
    "compressed FITS": unit() + heap_table(ZIMAGE="T") + IMAGE,
    "ends 2 bytes early": unit(SHORTS)[:2882],
    "ends 2,480 bytes early": unit(SHORTS)[:400],
    "BITPIX is 12": unit(SHORTS, BITPIX=12),
    "NAXIS1 is -2880": unit(SHORTS, NAXIS1=-2880),
    "NAXIS3 is missing": unit(SHORTS, NAXIS=3),
    "too large": unit(SHORTS, NAXIS1=10**12),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_named(refused, cause):
    Path("in.fits").write_bytes(REFUSED[cause])
    refused("in.fits", "out.npy", naming="in.fits", cause=cause)
