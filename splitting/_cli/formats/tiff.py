"""TIFF, through tifffile, which decodes samples but leaves their meaning to its caller."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, RESUNIT

from splitting._cli.colour import divide_by_alpha, without_unused_colour, ycbcr_to_rgb
from splitting._cli.console import CommandError
from splitting._cli.formats.base import Format, Source
from splitting._cli.formats.tiff_pages import check_pages, image_series, open_tiff
from splitting._cli.formats.tiff_samples import (
    JPEG,
    needs_libtiff,
    shown_by_libtiff,
    stacked,
    stored_samples,
)
from splitting._cli.missing import no_data_value
from splitting._cli.picture import CHANNELS, Array, Mode, Picture

_MODES: dict[int, Mode] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.PALETTE: "grey",  # one index a pixel, until it is looked up
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.YCBCR: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_NO_DATA = 42113  # GDAL_NODATA
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_UNITS_PER_INCH = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}
_UNCOPIED_METADATA = {"imagej": "ImageJ", "ome": "OME", "geotiff": "GeoTIFF", "exif": "EXIF"}


def read(source: Source) -> Picture:
    with _failing_on_logged_errors(), open_tiff(source) as tiff:
        parts = image_series(tiff, source)
        page = parts[0].keyframe
        _check_supported(page, source)
        _check_size(parts, source)
        check_pages(parts, tiff, source)
        picture = _read_shown(parts, source) if needs_libtiff(page) else _read_stored(parts, source)
        if _NO_DATA in page.tags and picture.no_data is None:
            source.warnings.append(
                "its no-data value cannot be applied to its pixels, and is dropped"
            )
        for flag, name in _UNCOPIED_METADATA.items():
            if flag in page.flags or (flag == "exif" and "ExifTag" in page.tags):
                source.warnings.append(f"its {name} metadata are not copied")
        return picture


def _read_stored(parts: list[Any], source: Source) -> Picture:
    page = parts[0].keyframe
    no_data = str(page.tags.valueof(_NO_DATA, "")).strip()
    if (value := no_data_value(no_data, page.dtype)) is not None:
        for part in parts:
            part.keyframe.nodata = value  # tiles that the file leaves out are filled with this
    try:
        samples, stack_axes = stacked(stored_samples(parts), parts)
    except (ValueError, RuntimeError) as error:
        if page.compression == COMPRESSION.OJPEG:
            raise source.not_read("TIFF with old-style JPEG compression") from error
        raise
    picture = replace(_interpret(samples, page, source), stack_axes=stack_axes, dpi=_dpi(page))

    if value is not None and page.photometric not in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.YCBCR):
        # The marker is inverted or widened along with the samples.
        marker = _as_grey_levels(np.array([value]), page)[0]
        same = marker == value or np.isnan(value)
        picture = replace(picture, no_data=no_data if same else str(marker.item()))
    return picture.upright(page.tags.valueof("Orientation"))


def _read_shown(parts: list[Any], source: Source) -> Picture:
    page = parts[0].keyframe
    samples, stack_axes = stacked(shown_by_libtiff(parts, source), parts)
    profile, dpi = page.iccprofile, _dpi(page)
    if page.photometric == PHOTOMETRIC.CIELAB:
        source.warnings.append("its CIELAB colours are converted to sRGB")
        profile = None
    if page.bitspersample < 8:
        source.warn_of_widening(page.bitspersample)
    if dpi and page.tags.valueof("Orientation") in (5, 6, 7, 8):
        dpi = dpi[::-1]
    return Picture.from_samples(samples, stack_axes=stack_axes, profile=profile, dpi=dpi)


@contextmanager
def _failing_on_logged_errors() -> Iterator[None]:
    """Raise what tifffile only logs: it would return the first pages of a truncated stack."""
    log = BufferingHandler(capacity=2**31)
    log.setLevel(logging.ERROR)
    tifffile.logger().addHandler(log)
    try:
        yield
    finally:
        tifffile.logger().removeHandler(log)
    if log.buffer:
        raise ValueError(log.buffer[0].getMessage().rpartition("> ")[2])


def _check_supported(page: Any, source: Source) -> None:
    if needs_libtiff(page):
        return
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise source.not_read(f"TIFF with {name} compression")
    if page.photometric not in _MODES or page.tags.valueof("InkSet", 1) != 1:
        name = getattr(page.photometric, "name", page.photometric)
        raise CommandError(source.path, f"its colour space ({name}) is not grey, RGB or CMYK")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise CommandError(source.path, f"holds {page.dtype or 'unknown'} values, not real numbers")


def _check_size(parts: list[Any], source: Source) -> None:
    page = parts[0].keyframe
    pages = len(parts) * math.prod(parts[0].shape) * page.imagedepth // max(page.size, 1)
    channels = page.samplesperpixel - any(kind in _ALPHA for kind in page.extrasamples)
    source.check_size((pages, page.imagelength, page.imagewidth), channels, page.dtype.itemsize)


def _interpret(samples: Array, page: Any, source: Source) -> Picture:
    """Return the picture that the samples stand for."""
    luma_only = page.photometric == PHOTOMETRIC.YCBCR and samples.shape[-1] == 1
    mode = "grey" if luma_only else _MODES[page.photometric]
    if samples.shape[-1] < CHANNELS[mode]:
        raise ValueError(f"{mode} with {samples.shape[-1]} samples a pixel")
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _look_up(samples, page)

    if (bits := _bits(page)) < 8:
        source.warn_of_widening(bits)
        samples = _widened(samples, bits)
    packed = samples.dtype.kind == "u" and 8 < bits < 8 * samples.itemsize
    picture = Picture(samples, mode, bits=bits if packed else None, profile=page.iccprofile)

    for index, kind in enumerate(page.extrasamples, samples.shape[-1] - len(page.extrasamples)):
        if kind in _ALPHA:
            alpha = samples[..., index : index + 1]
            picture = replace(picture, pixels=np.delete(samples, index, axis=-1), alpha=alpha)
            if kind == EXTRASAMPLE.ASSOCALPHA:
                picture = divide_by_alpha(picture, alpha)
            break

    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return replace(picture, pixels=_inverted(picture.pixels, bits))
    # The JPEG decoder converts to RGB itself, if it sees the three samples together.
    converted = page.compression in JPEG and page.planarconfig == PLANARCONFIG.CONTIG
    if page.photometric == PHOTOMETRIC.YCBCR and not (luma_only or converted):
        top = picture.full_scale
        middle = (top + 1) / 2
        return ycbcr_to_rgb(
            picture,
            _fractions(page, "YCbCrCoefficients", [0.299, 0.587, 0.114]),
            _fractions(page, "ReferenceBlackWhite", [0, top, middle, top, middle, top]),
        )
    return picture


def _bits(page: Any) -> int:
    return page.bitspersample if isinstance(page.bitspersample, int) else 8


def _widened(samples: Array, bits: int) -> Array:
    shades: Array = np.rint(np.linspace(0, 255, 2**bits)).astype(np.uint8)
    indices: Array = np.minimum(samples.astype(np.uint8), 2**bits - 1)
    widened: Array = shades[indices]
    return widened


def _inverted(samples: Array, bits: int) -> Array:
    if samples.dtype.kind == "i":
        return ~samples
    white: int = 1 if samples.dtype.kind == "f" else 2 ** max(bits, 8) - 1
    return white - samples


def _as_grey_levels(samples: Array, page: Any) -> Array:
    if (bits := _bits(page)) < 8:
        samples = _widened(samples, bits)
    return _inverted(samples, bits) if page.photometric == PHOTOMETRIC.MINISWHITE else samples


def _look_up(samples: Array, page: Any) -> Picture:
    """Return the colours of a palette picture."""
    colours = page.colormap.T
    # The table is always 16-bit, but writers put 8-bit colours in it in three ways.
    if colours.max() < 256:
        colours = colours.astype(np.uint8)
    elif not (colours % 257).any() or not (colours % 256).any():
        colours = (colours >> 8).astype(np.uint8)
    alpha = None
    if samples.shape[-1] > 1:
        scale = np.iinfo(colours.dtype).max / (2**page.bitspersample - 1)
        alpha = np.rint(samples[..., 1:2] * scale).astype(colours.dtype)
    pixels = colours[samples[..., 0].astype(np.uint16)]
    return without_unused_colour(Picture(pixels, "RGB", alpha, profile=page.iccprofile))


def _fractions(page: Any, tag: str, default: list[float]) -> Array:
    pairs = page.tags.valueof(tag)
    return np.array(default if pairs is None else np.divide(pairs[::2], pairs[1::2]), np.float32)


def _dpi(page: Any) -> tuple[float, float] | None:
    if "XResolution" not in page.tags:
        return None
    across, down = (_UNITS_PER_INCH.get(page.resolutionunit, 0) * dots for dots in page.resolution)
    return (across, down) if 0 < across < 1e7 and 0 < down < 1e7 else None


def write(file: BinaryIO, picture: Picture) -> None:
    samples = picture.samples()
    extra = ["unspecified"] * picture.bands + ["unassalpha"] * (picture.alpha is not None)
    several = picture.mode != "grey" or extra
    axes = (picture.stack_axes or "Q" * len(picture.stack)) + ("YXS" if several else "YX")
    tifffile.imwrite(
        file,
        samples,
        photometric={"grey": "minisblack", "RGB": "rgb", "CMYK": "separated"}[picture.mode],
        planarconfig="contig" if several else None,
        extrasamples=extra or None,
        bitspersample=picture.bits,
        compression=None if picture.bits else "zlib",  # packed samples cannot be compressed
        bigtiff=samples.nbytes > 2**31,
        iccprofile=picture.profile,
        resolution=picture.dpi,
        metadata={"axes": axes},
        extratags=[(_NO_DATA, "s", 0, picture.no_data, False)] if picture.no_data else [],
    )


FORMAT = Format(
    name="TIFF",
    suffixes=(".tif", ".tiff"),
    signatures=(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    read=read,
    write=write,
    holds=frozenset({"stack", "bands", "alpha", "CMYK", "profile", "no-data"}),
    max_packed_bits=15,  # programs disagree on the byte order of deeper ones
)
