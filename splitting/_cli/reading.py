"""Reading the input file, and saying in one line why it cannot be read."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from splitting._cli.console import CommandError
from splitting._cli.formats import FORMATS, Source, fits, pillow
from splitting._cli.missing import find_missing
from splitting._cli.picture import Picture

# Formats that people try and that no decoder here reads: the offset of a mark, and the mark.
_NOT_READ = {
    (0, b"%PDF"): "PDF",
    (0, b"PK\3\4"): "a ZIP or .npz archive",
    (0, b"\x1f\x8b"): "a gzip archive",
    (0, b"\x76\x2f\x31\x01"): "OpenEXR",
    (0, b"\xff\x0a"): "JPEG XL",
    (4, b"JXL "): "JPEG XL",
    (4, b"ftyphei"): "HEIC",
    (4, b"ftypcrx"): "camera raw",
    (208, b"MAP "): "MRC",
    (344, b"n+1\0"): "NIfTI",
    (0, b"\x08\0\0\0"): "DICOM",  # without its preamble, by the first element
    (0, b"\x08\0\5\0"): "DICOM",
}
_COMMON_MARKERS = (-9999, -32768, -99999)


def read_picture(
    path: Path, max_pixels: int, bytes_needed: Callable[[Sequence[int], int, int], float]
) -> tuple[Picture, list[str]]:
    """Return the upright picture in a file, and warnings of what was left behind."""
    try:
        with path.open("rb") as file, _quiet_decoders():
            source = Source(path, file, max_pixels, bytes_needed)
            name, read = _identify(source)
            file.seek(0)
            with _failing_as(name, source):
                picture = read(source)
    except OSError as error:
        raise CommandError(path, error) from error
    picture = replace(picture, missing=find_missing(picture))
    _check_values(picture, source)
    return picture, source.warnings


def _identify(source: Source) -> tuple[str, Callable[[Source], Picture]]:
    """Go by the content: downloaded and renamed files often have the wrong extension."""
    start = source.file.read(512)
    if not start:
        raise CommandError(source.path, "the file is empty")
    known = next((kind for kind in FORMATS if start.startswith(kind.signatures)), None)
    # DICOM's preamble is free for other uses, and often imitates a TIFF header.
    if start.startswith(b"DICM", 128) and (known is None or known.name == "TIFF"):
        raise source.not_read("DICOM")
    if known:
        return known.name, known.read
    if start.startswith(fits.SIGNATURE):
        return "FITS", fits.read
    with _failing_as("image", source):
        if name := pillow.identify(source):
            return name, pillow.read
    if start[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise CommandError(source.path, "is a Python pickle, which is unsafe to load")
    for (offset, mark), name in _NOT_READ.items():
        if start.startswith(mark, offset):
            raise source.not_read(name)
    raise CommandError(
        source.path, "not a PNG, JPEG, TIFF or .npy image, nor one that Pillow reads"
    )


@contextmanager
def _failing_as(name: str, source: Source) -> Iterator[None]:
    try:
        yield
    except (CommandError, MemoryError):
        raise
    except NotImplementedError as error:
        raise CommandError(source.path, f"unsupported kind of {name} file ({error})") from error
    except Exception as error:  # on damaged data, decoders raise exceptions of every class
        raise CommandError(source.path, f"truncated or damaged {name} file ({error})") from error


@contextmanager
def _quiet_decoders() -> Iterator[None]:
    """Keep the libraries' remarks on harmless oddities, such as interlacing, off the terminal."""
    handler = logging.NullHandler()
    logging.getLogger().addHandler(handler)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.getLogger().removeHandler(handler)


def _check_values(picture: Picture, source: Source) -> None:
    low, high = picture.span()
    if math.isinf(low) or math.isinf(high):
        count = np.count_nonzero(np.isinf(picture.pixels))
        raise CommandError(source.path, f"has {count:,} infinite values (NaN marks a missing one)")
    if not math.isfinite(high - low):
        raise CommandError(source.path, "its values span more than a 64-bit float can hold")
    # Alpha is copied as it is, so it may be missing where the whole pixel is.
    if picture.alpha is not None and picture.alpha.dtype.kind == "f":
        gaps = picture.missing is not None and picture.missing.all(axis=-1, keepdims=True)
        if not (np.isfinite(picture.alpha) | gaps).all():
            raise CommandError(source.path, "has NaN or infinite values in its alpha channel")
    if low in _COMMON_MARKERS and picture.no_data is None:
        source.warnings.append(f"{low:g} counts as data, since no tag marks it as missing")
