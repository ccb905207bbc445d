"""The metadata that Pillow finds in a file."""

from __future__ import annotations

import struct
from dataclasses import replace

from PIL import ExifTags, Image

from splitting._cli.formats.base import Source
from splitting._cli.picture import Picture


def with_metadata(picture: Picture, image: Image.Image, source: Source) -> Picture:
    """Return `picture` upright, with the profile, resolution and EXIF data of `image`."""
    orientation = kept = None
    try:
        exif = image.getexif()
        # The pixels are turned instead, so a viewer must not turn them again.
        orientation = exif.pop(ExifTags.Base.Orientation, None)
        kept = exif.tobytes() if exif else None
    except (SyntaxError, ValueError, TypeError, AttributeError, OSError, struct.error):
        source.warnings.append("its EXIF data are damaged and are dropped")
    profile = image.info.get("icc_profile")
    if "icc_profile" in image.info and not profile and image.format in ("PNG", "JPEG", "MPO"):
        source.warnings.append("its colour profile is damaged and is dropped")
    across, down = map(float, image.info.get("dpi", (0, 0)))
    dpi = (across, down) if 0 < across < 1e7 and 0 < down < 1e7 else None
    return replace(picture, profile=profile, exif=kept, dpi=dpi).upright(orientation)
