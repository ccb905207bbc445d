"""Reading the input file, and saying in one line why it cannot be read."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from splitting._cli.console import CommandError
from splitting._cli.formats import FORMATS, Format, Source
from splitting._cli.picture import Array, Picture


def read_picture(path: Path, max_pixels: int) -> tuple[Picture, list[str]]:
    """Return the upright picture in a file, and warnings of what was left behind."""
    try:
        with path.open("rb") as file:
            source = Source(path, file, max_pixels)
            picture = _decode(source, _identify(source))
    except OSError as error:
        raise CommandError(path, error) from error
    for values in (picture.pixels, picture.alpha):
        if values is not None and values.dtype.kind == "f":
            _check_finite(values, path)
    return picture, source.warnings


def _identify(source: Source) -> Format:
    """Go by the content: downloaded and renamed files often have the wrong extension."""
    start = source.file.read(8)
    source.file.seek(0)
    for candidate in FORMATS:
        if start.startswith(candidate.signatures):
            return candidate
    if not start:
        raise CommandError(source.path, "the file is empty")
    if start[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise CommandError(source.path, "is a Python pickle, which is unsafe to load")
    raise CommandError(source.path, "not a PNG, JPEG, TIFF or .npy image")


def _decode(source: Source, file_format: Format) -> Picture:
    name = file_format.name
    try:
        with _quiet_decoders():
            return file_format.read(source)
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


def _check_finite(values: Array, path: Path) -> None:
    if count := values.size - np.count_nonzero(np.isfinite(values)):
        raise CommandError(
            path, f"has NaN or infinite pixels ({count:,} of {values.size:,} values)"
        )
    if not math.isfinite(float(values.max()) - float(values.min())):
        raise CommandError(path, "its values span more than a 64-bit float can hold")
