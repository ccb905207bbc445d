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
from splitting._cli.picture import CHANNELS, Array, Mode, Picture

_MODES: dict[int, Mode] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.PALETTE: "grey",  # one index a pixel, until it is looked up
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.YCBCR: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_UNITS_PER_INCH = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}
_UNCOPIED_METADATA = {"imagej": "ImageJ", "ome": "OME", "geotiff": "GeoTIFF", "exif": "EXIF"}


def read(source: Source) -> Picture:
    with _failing_on_logged_errors(), tifffile.TiffFile(source.file) as tiff:
        parts = _full_size_series(tiff, source)
        page = parts[0].keyframe
        _check_supported(page, source)
        count = page.samplesperpixel
        source.check_size((len(parts), math.prod(parts[0].shape) // count), count)
        samples, stack_axes = _decode(parts)
        picture = _interpret(samples, page, source)
        for flag, name in _UNCOPIED_METADATA.items():
            if flag in page.flags or (flag == "exif" and "ExifTag" in page.tags):
                source.warnings.append(f"its {name} metadata are not copied")
        picture = replace(picture, stack_axes=stack_axes, dpi=_dpi(page))
        return picture.upright(page.tags.valueof("Orientation"))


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


def _full_size_series(tiff: Any, source: Source) -> list[Any]:
    """Return the runs of pages that make up the image, leaving out thumbnails."""
    every = [level for series in tiff.series for level in series.levels]
    if not every:
        raise ValueError("it has no readable page")
    parts = [series for series in every if not series.keyframe.is_reduced] or every[:1]
    if len(parts) < len(every):
        source.warnings.append("its reduced-resolution pages are not copied")
    if len({(part.shape, part.dtype, part.keyframe.photometric) for part in parts}) > 1:
        raise CommandError(source.path, "its pages differ in size or type, so they are no stack")
    return parts


def _check_supported(page: Any, source: Source) -> None:
    if page.photometric not in _MODES or page.tags.valueof("InkSet", 1) != 1:
        name = getattr(page.photometric, "name", page.photometric)
        raise CommandError(source.path, f"its colour space ({name}) is not grey, RGB or CMYK")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise CommandError(source.path, f"holds {page.dtype or 'unknown'} values, not real numbers")


def _decode(parts: list[Any]) -> tuple[Array, str]:
    """Return the samples as (*stack, rows, columns, samples), and the stack's axis letters."""
    for part in parts:
        for page in part.pages:
            if page is None:  # tifffile would fill it with zeros
                raise ValueError("some of its pages are missing")
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            if max(ends) > page.parent.filehandle.size:
                raise ValueError("the file ends too early")

    first = parts[0]
    # A page's own layout is certain; the shape that a writer declares for the series is not.
    planes, _, rows, columns, interleaved = first.keyframe.shaped
    arrays = [part.asarray().reshape(-1, *first.keyframe.shaped) for part in parts]
    samples = np.moveaxis(np.concatenate(arrays) if len(arrays) > 1 else arrays[0], 1, -1)
    samples = samples.reshape(-1, rows, columns, planes * interleaved)
    declared = zip("Q" + first.axes, (len(parts), *first.shape), strict=True)
    stack = [(letter, length) for letter, length in declared if letter not in "YXS" and length > 1]
    if math.prod(length for _, length in stack) != len(samples):
        stack = [("Q", len(samples))] if len(samples) > 1 else []
    shape = (*(length for _, length in stack), *samples.shape[1:])
    return samples.reshape(shape), "".join(letter for letter, _ in stack)


def _interpret(samples: Array, page: Any, source: Source) -> Picture:
    """Return the picture that the samples stand for."""
    mode = _MODES[page.photometric]
    if samples.shape[-1] < CHANNELS[mode]:
        raise ValueError(f"{mode} with {samples.shape[-1]} samples a pixel")
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _look_up(samples, page)

    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    if bits < 8:
        source.warnings.append(f"{bits}-bit values are widened to 8 bits, to hold the new shades")
        samples = np.rint(np.linspace(0, 255, 2**bits)).astype(np.uint8)[samples.astype(np.uint8)]
    packed = samples.dtype.kind == "u" and 8 < bits < 16
    picture = Picture(samples, mode, bits=bits if packed else None, profile=page.iccprofile)

    for index, kind in enumerate(page.extrasamples, samples.shape[-1] - len(page.extrasamples)):
        if kind in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA):
            alpha = samples[..., index : index + 1]
            picture = replace(picture, pixels=np.delete(samples, index, axis=-1), alpha=alpha)
            if kind == EXTRASAMPLE.ASSOCALPHA:
                picture = divide_by_alpha(picture, alpha)
            break

    if page.photometric == PHOTOMETRIC.MINISWHITE:
        signed = samples.dtype.kind == "i"
        pixels = ~picture.pixels if signed else picture.full_scale - picture.pixels
        return replace(picture, pixels=pixels)
    # The JPEG decoder converts to RGB itself, if it sees the three samples together.
    if page.photometric == PHOTOMETRIC.YCBCR and not (
        page.compression in _JPEG and page.planarconfig == PLANARCONFIG.CONTIG
    ):
        top = picture.full_scale
        middle = (top + 1) / 2
        return ycbcr_to_rgb(
            picture,
            _fractions(page, "YCbCrCoefficients", [0.299, 0.587, 0.114]),
            _fractions(page, "ReferenceBlackWhite", [0, top, middle, top, middle, top]),
        )
    return picture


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
    )


FORMAT = Format(
    name="TIFF",
    suffixes=(".tif", ".tiff"),
    signatures=(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    read=read,
    write=write,
    holds=frozenset({"stack", "bands", "alpha", "CMYK", "profile"}),
)
