"""PNG. Pixels go through libpng, because Pillow reduces 16-bit colour to 8 bits."""

from __future__ import annotations

import io
import struct
import zlib
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from splitting._cli.colour import without_unused_colour
from splitting._cli.formats import pillow
from splitting._cli.formats.base import Format, Source
from splitting._cli.formats.exif import with_metadata
from splitting._cli.picture import Array, Picture

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BIT_DEPTH_AT = 24
_HEADER_END = 33
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_METRES_PER_INCH = 0.0254


def read(source: Source) -> Picture:
    # Image.open would apply Pillow's own size limit, which is too low for us.
    image = PngImagePlugin.PngImageFile(source.file)
    channels = sum(band != "A" for band in image.getbands())
    source.file.seek(_BIT_DEPTH_AT)
    depth, palette = source.file.read(1)[0], image.mode == "P"
    source.check_size((image.n_frames, *image.size[::-1]), channels, 2 if depth > 8 else 1)
    source.file.seek(0)
    data = source.file.read()
    chunks = _checked_colour_chunks(data)
    if image.n_frames - image.default_image > 1:
        samples = _frames(data, image)
        source.warnings.append("the animation is read as a stack, without its timing")
    else:
        samples = np.atleast_3d(imagecodecs.png_decode(data))
    if depth < 8 and not palette:
        source.warn_of_widening(depth)
    picture = with_metadata(Picture.from_samples(samples, png_chunks=chunks), image, source)
    return without_unused_colour(picture) if palette else picture


def _checked_colour_chunks(data: bytes) -> tuple[tuple[bytes, bytes], ...]:
    """Verify the checksums up to the end marker, and return the chunks that describe colour."""
    file = io.BytesIO(data)
    file.seek(len(_SIGNATURE))
    stream = PngImagePlugin.ChunkStream(file)
    chunks: list[tuple[bytes, bytes]] = []
    while file.tell() + 12 <= len(data):
        kind, _, length = stream.read()
        if kind == b"IEND":
            return tuple(chunks)
        content = file.read(length)
        if len(content) < length:
            break
        stream.crc(kind, content)
        if kind in _COLOUR_CHUNKS:
            chunks.append((kind, content))
    raise ValueError("the file ends too early")


def _frames(data: bytes, image: PngImagePlugin.PngImageFile) -> Array:
    """Return an animation's frames as they are shown, each drawn over those before."""
    if data[_BIT_DEPTH_AT] == 16:
        frames: Array = imagecodecs.apng_decode(data)[int(image.default_image) :]
    else:
        shown = []
        for index in range(image.default_image, image.n_frames):
            image.seek(index)
            shown.append(pillow.shown(image))
        frames = np.stack(shown)
    return frames.reshape(*frames.shape[:3], -1)


def write(file: BinaryIO, picture: Picture) -> None:
    chunks = list(picture.png_chunks)
    if picture.profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.profile)))
    if picture.exif:
        chunks.append((b"eXIf", picture.exif.removeprefix(b"Exif\0\0")))
    if picture.dpi:
        per_metre = (round(dots / _METRES_PER_INCH) for dots in picture.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    samples = picture.samples()
    # The encoder's own estimate of the room it needs is too small for a narrow, noisy image.
    room = 2 * (samples.nbytes + len(samples)) + 1024
    data = memoryview(imagecodecs.png_encode(samples, out=room))
    file.write(data[:_HEADER_END])
    for kind, content in chunks:
        PngImagePlugin.putchunk(file, kind, content)
    file.write(data[_HEADER_END:])


FORMAT = Format(
    name="PNG",
    suffixes=(".png",),
    signatures=(_SIGNATURE,),
    read=read,
    write=write,
    holds=frozenset({"alpha", "profile", "EXIF"}),
    max_bits=16,
    max_side=1_000_000,  # libpng's limit
)
