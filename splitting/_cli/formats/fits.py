"""FITS: a chain of units, each a header of 80-character cards and its data, in blocks."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import BinaryIO, TypeAlias

import numpy as np

from splitting._cli.formats.base import Source
from splitting._cli.picture import Array, Picture

SIGNATURE = b"SIMPLE  ="

_CARD, _BLOCK = 80, 2880
_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# The integer types that FITS lacks are stored in those of the other sign, with this BZERO.
_OFFSET_TYPES = {(8, -(2**7)): "i1", (16, 2**15): "u2", (32, 2**31): "u4", (64, 2**63): "u8"}

_Header: TypeAlias = dict[str, str]


def read(source: Source) -> Picture:
    header = _first_image(source)
    columns, *rest = _lengths(header)
    rows, *stack = rest or [1]
    shape = (*(length for length in reversed(stack) if length != 1), rows, columns)
    dtype = np.dtype(_TYPES[_bits(header)])
    source.check_size(shape, 1, dtype.itemsize)

    data = _exactly(source.file, math.prod(shape) * dtype.itemsize)
    # The bottom row comes first.
    stored = np.frombuffer(data, dtype.newbyteorder(">")).reshape(*shape, 1)[..., ::-1, :, :]
    source.warnings.append("its FITS header is not copied")
    return Picture(_physical(stored.astype(dtype), header), "grey")


def _physical(stored: Array, header: _Header) -> Array:
    """BZERO + BSCALE·stored, with NaN for BLANK. Only the image's own header has a say."""
    zero, scale = (
        float(header.get(key, default).upper().replace("D", "E"))
        for key, default in [("BZERO", "0"), ("BSCALE", "1")]
    )
    has_blank = "BLANK" in header and stored.dtype.kind != "f"  # floats have NaN of their own
    if scale == 1 and not has_blank:
        if zero == 0:
            return stored
        if zero.is_integer() and (dtype := _OFFSET_TYPES.get((_bits(header), int(zero)))):
            shifted: Array = stored.view(dtype) ^ np.array(int(zero), dtype)  # flips the sign bit
            return shifted
    values = stored.astype(np.float64) * scale + zero
    if has_blank:
        values[stored == int(header["BLANK"])] = np.nan
    return values


def _first_image(source: Source) -> _Header:
    """The header of the first unit that holds an image, with the file at its data."""
    found = "a FITS file without an image"
    for header in _headers(source.file):
        kind, lengths = header.get("XTENSION", "IMAGE"), _lengths(header)
        if header.get("ZIMAGE") == "T":
            raise source.not_read("compressed FITS")
        if header.get("GROUPS") == "T" and lengths[:1] == [0]:  # records, as from interferometers
            kind, lengths = "TABLE", lengths[1:]
        count = math.prod(lengths) if lengths else 0
        if kind in ("IMAGE", "IUEIMAGE") and count:
            return header
        if "TABLE" in kind:
            found = "a FITS table"
        entries = _count(header, "GCOUNT", "1") * (_count(header, "PCOUNT", "0") + count)
        size = entries * abs(_bits(header)) // 8
        source.file.seek(size + -size % _BLOCK, os.SEEK_CUR)
    raise source.not_read(found)


def _headers(file: BinaryIO) -> Iterator[_Header]:
    """Each unit's values by keyword. The caller moves the file past the unit's data."""
    while (start := file.read(len(SIGNATURE))) in (SIGNATURE, b"XTENSION="):
        file.seek(-len(start), os.SEEK_CUR)
        header: _Header = {}
        for card in _cards(file):
            # Without "=" a card is a remark, and without a value it leaves its keyword undefined.
            if card[8] == "=" and (value := card[9:].partition("/")[0].strip(" '")):
                header.setdefault(card[:8].rstrip(), value)
        yield header


def _cards(file: BinaryIO) -> Iterator[str]:
    while True:
        block = _exactly(file, _BLOCK).decode("latin-1")
        for at in range(0, _BLOCK, _CARD):
            if block[at : at + 8].rstrip(" \0") == "END":
                return
            yield block[at : at + _CARD]


def _exactly(file: BinaryIO, size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise ValueError(f"it ends {size - len(data):,} bytes early")
    return data


def _bits(header: _Header) -> int:
    if (bits := int(header.get("BITPIX", "0"))) not in _TYPES:
        raise ValueError(f"BITPIX is {header.get('BITPIX', 'missing')}")
    return bits


def _lengths(header: _Header) -> list[int]:
    return [_count(header, f"NAXIS{axis + 1}") for axis in range(_count(header, "NAXIS"))]


def _count(header: _Header, key: str, default: str = "missing") -> int:
    if not (value := header.get(key, default)).removeprefix("+").isdecimal():
        raise ValueError(f"{key} is {value}")
    return int(value)
