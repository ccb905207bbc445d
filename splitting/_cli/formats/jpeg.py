"""JPEG, through Pillow."""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
from PIL import Image, JpegImagePlugin

from splitting._cli.formats.base import Format, Source
from splitting._cli.formats.exif import with_metadata
from splitting._cli.picture import Mode, Picture

_MODES: dict[str, Mode] = {"L": "grey", "RGB": "RGB", "CMYK": "CMYK"}


def read(source: Source) -> Picture:
    # Image.open would apply Pillow's own size limit, which is too low for us.
    image = JpegImagePlugin.jpeg_factory(source.file)
    source.check_size(image.size[::-1], len(image.getbands()), 1)
    if (count := getattr(image, "n_frames", 1)) > 1:
        source.warnings.append(f"only the first of its {count} pictures (MPO) is kept")
    picture = Picture(np.atleast_3d(np.asarray(image)), _MODES[image.mode])
    return with_metadata(picture, image, source)


def write(file: BinaryIO, picture: Picture) -> None:
    rows, columns = picture.pixels.shape[:2]
    mode = "L" if picture.mode == "grey" else picture.mode
    image = Image.frombytes(mode, (columns, rows), picture.samples().tobytes())
    metadata: dict[str, Any] = {
        "icc_profile": picture.profile,
        "exif": picture.exif or b"",
        "dpi": picture.dpi or (0, 0),
    }
    # Pillow's default quality would put back artefacts as large as the noise that was removed.
    image.save(file, "JPEG", quality=95, subsampling="4:4:4", **metadata)


FORMAT = Format(
    name="JPEG",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
    signatures=(b"\xff\xd8\xff",),
    read=read,
    write=write,
    holds=frozenset({"CMYK", "profile", "EXIF"}),
    max_bits=8,
    max_side=65_500,
)
