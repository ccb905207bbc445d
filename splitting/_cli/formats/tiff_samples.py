"""Decoding a TIFF's pages: by tifffile where it is right, and otherwise by other means."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import TiffImagePlugin
from tifffile import COMPRESSION, PHOTOMETRIC

from splitting._cli.formats import pillow
from splitting._cli.formats.base import Source
from splitting._cli.picture import Array

JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_CCITT = (2, 3, 4, 32771)
_THUNDERSCAN = 32809


def needs_libtiff(page: Any) -> bool:
    """Whether tifffile cannot decode the page or, as with some faxes, decodes it wrongly."""
    subsampled = page.photometric == PHOTOMETRIC.YCBCR and page.is_subsampled
    return bool(
        page.compression in (*_CCITT, _THUNDERSCAN)
        or (subsampled and page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS)
        or (page.photometric == PHOTOMETRIC.CIELAB and page.bitspersample == 8)
    )


def shown_by_libtiff(parts: list[Any], source: Source) -> Array:
    """Return the pages as (pages, rows, columns, samples): upright, and in grey or RGB."""
    indices = [page.index for part in parts for page in part.pages]
    before, TiffImagePlugin.READ_LIBTIFF = TiffImagePlugin.READ_LIBTIFF, True
    try:
        # libtiff moves the position in the file, unknown to the buffer of a shared handle.
        with pillow.size_limit(source), TiffImagePlugin.TiffImageFile(source.path) as image:
            pages = []
            for index in indices:
                image.seek(index)
                pages.append(pillow.shown(image))
    finally:
        TiffImagePlugin.READ_LIBTIFF = before
    return np.stack(pages)


def stored_samples(parts: list[Any]) -> Array:
    """Return the numbers in the file as (pages, rows, columns, samples)."""
    key = parts[0].keyframe
    if _is_packed(key):
        arrays = [_unpack(page, key)[None] for part in parts for page in part.pages]
    else:
        # A page's own layout is certain; the shape that a writer declares for the series is not.
        arrays = [part.asarray().reshape(-1, *key.shaped) for part in parts]
    planes, _, rows, columns, interleaved = key.shaped
    samples = np.moveaxis(np.concatenate(arrays) if len(arrays) > 1 else arrays[0], 1, -1)
    return samples.reshape(-1, rows, columns, planes * interleaved)


def stacked(samples: Array, parts: list[Any]) -> tuple[Array, str]:
    """Return the pages as (*stack, rows, columns, samples), and the stack's axis letters."""
    declared = zip("Q" + parts[0].axes, (len(parts), *parts[0].shape), strict=True)
    stack = [(letter, length) for letter, length in declared if letter not in "YXS" and length > 1]
    if math.prod(length for _, length in stack) != len(samples):
        stack = [("Q", len(samples))] if len(samples) > 1 else []
    shape = (*(length for _, length in stack), *samples.shape[1:])
    return samples.reshape(shape), "".join(letter for letter, _ in stack)


def _is_packed(page: Any) -> bool:
    """Whether the samples are integers of over a byte and of no NumPy width."""
    return bool(
        page.dtype.kind == "u"
        and page.dtype.itemsize > 1
        and page.bitspersample != 8 * page.dtype.itemsize
        and page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS
    )


def _unpack(page: Any, key: Any) -> Array:
    """Decode packed integers, whose bytes tifffile can put in the wrong order."""
    bits, interleaved = key.bitspersample, key.shaped[-1]
    height, width = key.rowsperstrip, key.imagewidth
    if key.is_tiled:
        height, width = key.tilelength, key.tilewidth
    # Whole bytes follow the file's byte order, but tifffile writes them as a stream of bits.
    swapped = bits == 24 and key.parent.byteorder == "<" and "tifffile" not in key.software
    result = np.full(key.shaped, key.nodata, key.dtype)
    corners = itertools.product(
        *map(range, key.shaped[:2]),
        range(0, key.imagelength, height),
        range(0, key.imagewidth, width),
    )
    for (plane, depth, top, left), data in zip(corners, _segments(page, key), strict=True):
        if not data:
            continue
        values = imagecodecs.packints_decode(data, key.dtype, bits, runlen=width * interleaved)
        if swapped:
            values = values.byteswap() >> 8
        target = result[plane, depth, top : top + height, left : left + width]
        values = values[: len(target) * width * interleaved].reshape(-1, width, interleaved)
        if key.predictor == 2:
            values = np.cumsum(values, axis=1, dtype=key.dtype) & (2**bits - 1)
        target[...] = values[:, : target.shape[1]].reshape(target.shape)
    return result


def _segments(page: Any, key: Any) -> Iterator[bytes]:
    """Yield each strip or tile, decompressed."""
    file = page.parent.filehandle
    was_closed = file.closed
    file.open()  # the other files of a set are kept closed
    for offset, length in zip(page.dataoffsets, page.databytecounts, strict=True):
        file.seek(offset)
        data = file.read(length)
        if key.fillorder == 2:
            data = imagecodecs.bitorder_decode(data)
        yield data and tifffile.TIFF.DECOMPRESSORS[key.compression](data)
    if was_closed:
        file.close()
