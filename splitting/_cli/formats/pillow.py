"""Every other format that Pillow reads: BMP, GIF, WebP, Netpbm, JPEG 2000 and more."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, ImageFile, ImageMode, UnidentifiedImageError

from splitting._cli.colour import without_unused_colour
from splitting._cli.console import CommandError
from splitting._cli.formats.base import Source
from splitting._cli.formats.exif import with_metadata
from splitting._cli.picture import Array, Picture

# Pillow knows these by their headers, but has no decoder for them or starts another program.
_UNDECODED = {"EPS": "PostScript", "MPEG": "MPEG"}


@contextmanager
def size_limit(source: Source) -> Iterator[None]:
    """Put our limit in the place of Pillow's, which also guards frames and embedded pictures."""
    before, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, source.max_pixels
    try:
        yield
    except Image.DecompressionBombError as error:
        raise source.too_large(f"over {2 * source.max_pixels:,}") from error
    finally:
        Image.MAX_IMAGE_PIXELS = before


def identify(source: Source) -> str | None:
    """Return Pillow's name for the file's format, if it has one."""
    try:
        with size_limit(source):
            image = Image.open(source.file)
    except UnidentifiedImageError:
        return None
    name = str(image.format)
    if name in _UNDECODED or isinstance(image, ImageFile.StubImageFile):
        raise source.not_read(_UNDECODED.get(name, name))
    return name


def read(source: Source) -> Picture:
    with size_limit(source):
        image = Image.open(source.file)
        # Photoshop's frames are its layers, of which the picture shown is already composed.
        count = 1 if image.format == "PSD" else getattr(image, "n_frames", 1)
        mode = ImageMode.getmode(image.mode)
        channels = sum(band != "A" for band in mode.bands)
        source.check_size((count, *image.size[::-1]), channels, np.dtype(mode.typestr).itemsize)
        palette = image.mode in ("P", "PA")
        if image.mode == "1":
            source.warn_of_widening(1)
        if image.mode == "LAB":
            source.warnings.append("its CIELAB colours are converted to sRGB")
        if count > 1:
            source.warnings.append(f"its {count} frames are read as a stack, without any timing")
            samples = _frames(image, count, source)
        elif (samples := _deep_colour(image, source)) is None:
            samples = shown(image)
        picture = (
            Picture(samples, "CMYK") if image.mode == "CMYK" else Picture.from_samples(samples)
        )
        picture = with_metadata(picture, image, source)
    if image.mode == "LAB":
        picture = replace(picture, profile=None)
    return without_unused_colour(picture) if palette else picture


def shown(image: Image.Image) -> Any:
    """Return the current frame as (rows, columns, samples) of grey, RGB or CMYK, and any alpha."""
    if image.mode.startswith(("I", "F")) or image.mode == "CMYK":
        samples = np.atleast_3d(np.asarray(image))
        # Pillow widens a 16-bit PGM to 32 bits.
        if image.format == "PPM" and image.mode == "I":
            return samples.astype(np.uint16)
        return samples.astype(samples.dtype.newbyteorder("="), copy=False)
    image.load()  # some formats settle their mode only now
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    mode += "A" if image.has_transparency_data else ""
    return np.atleast_3d(np.asarray(image if image.mode == mode else image.convert(mode)))


def _frames(image: Image.Image, count: int, source: Source) -> Array:
    frames: list[Array] = []
    for index in range(image.tell(), image.tell() + count):
        image.seek(index)
        if frames and image.size[::-1] != frames[0].shape[:2]:
            raise CommandError(source.path, "its frames differ in size, so they are no stack")
        frames.append(shown(image))
    # Colour or transparency may first appear in a later frame.
    if len(counts := {frame.shape[-1] for frame in frames}) > 1:
        mode = ("RGB" if max(counts) > 2 else "L") + ("A" if counts & {2, 4} else "")
        flat = (frame[..., 0] if frame.shape[-1] == 1 else frame for frame in frames)
        frames = [np.asarray(Image.fromarray(frame).convert(mode)) for frame in flat]
    return np.stack(frames)


def _deep_colour(image: ImageFile.ImageFile, source: Source) -> Any:
    """Return the colours of a PPM or JPEG 2000 file of over 8 bits, which Pillow would cut to 8."""
    if image.format == "PPM" and image.mode == "RGB":
        decoder, _, offset, arguments = image.tile[0]
        if not isinstance(arguments, tuple) or (top := arguments[-1]) < 256:
            return None
        source.file.seek(offset)
        count = 3 * image.width * image.height
        if decoder == "ppm":
            values = np.frombuffer(source.file.read(2 * count), ">u2", count)
        else:
            words = (word for line in source.file for word in line.partition(b"#")[0].split())
            values = np.fromiter(map(int, words), np.uint16, count)
        scaled = np.rint(np.minimum(values, top) * (65535 / top)).astype(np.uint16)
        return scaled.reshape(image.height, image.width, 3)
    if image.format == "JPEG2000" and image.mode in ("LA", "RGB", "RGBA"):
        source.file.seek(0)
        data = source.file.read()
        # The first component's depth, less one, follows the code stream's sizes.
        bits = data[data.index(b"\xff\x4f\xff\x51") + 42] + 1
        if 8 < bits <= 16:
            values = imagecodecs.jpeg2k_decode(data, planar=False)
            return np.rint(values * (65535 / (2**bits - 1))).astype(np.uint16)
    return None
