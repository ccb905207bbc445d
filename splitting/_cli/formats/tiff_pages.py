"""Which pages of a TIFF file make up the image."""

from __future__ import annotations

import re
from html import unescape
from pathlib import Path
from typing import Any

import tifffile

from splitting._cli.console import CommandError
from splitting._cli.formats.base import Source


def open_tiff(source: Source) -> Any:
    """Open the file. One of an incomplete OME set is opened as a plain TIFF."""
    tiff = tifffile.TiffFile(source.file)
    description = tiff.ome_metadata or ""
    names = {unescape(name) for _, name in re.findall(r"""FileName=(["'])(.*?)\1""", description)}
    complete = all((source.path.parent / name).is_file() for name in names)
    if "BinaryOnly" in description or (len(names) > 1 and not complete):
        source.warnings.append("is one file of a multi-file OME-TIFF; only its own pages are read")
        source.file.seek(0)
        return tifffile.TiffFile(source.file, is_ome=False, is_mmstack=False)
    return tiff


def image_series(tiff: Any, source: Source) -> list[Any]:
    """Return the runs of pages that make up the image, leaving out thumbnails and masks."""
    every = [level for series in tiff.series for level in series.levels]
    if not every:
        raise ValueError("it has no readable page")
    pictures = [series for series in every if not series.keyframe.is_mask] or every
    if len(pictures) < len(every):
        source.warnings.append("its transparency mask is neither used nor copied")

    unflagged = [series for series in pictures if not series.keyframe.is_reduced] or pictures[:1]
    largest = max(map(_area, unflagged))
    # Many writers do not flag their thumbnails. A page of nearly the full size is something else.
    parts = [series for series in unflagged if 2 * _area(series) > largest] or unflagged
    if len(parts) < len(pictures):
        page = parts[0].keyframe
        source.warnings.append(
            f"only its {page.imagewidth} x {page.imagelength} pages are read; "
            "smaller ones are taken for reduced-resolution copies or thumbnails"
        )
    if len({(part.shape, part.dtype, part.keyframe.photometric) for part in parts}) > 1:
        raise CommandError(source.path, "its pages differ in size or type, so they are no stack")
    return parts


def check_pages(parts: list[Any], tiff: Any, source: Source) -> None:
    """Refuse pages that are not all there, and say so if some lie in other files."""
    others = set()
    for page in (page for part in parts for page in part.pages):
        if page is None:  # tifffile would fill it with zeros
            raise ValueError("some of its pages are missing")
        file = page.parent.filehandle
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > file.size:
            raise ValueError("the file ends too early")
        if Path(file.path).resolve() != source.path.resolve():
            others.add(file.name)
    if others:
        first, *rest = sorted(others)
        source.warnings.append(
            f"is one file of a multi-file {'OME-' * tiff.is_ome}TIFF; the image is also read from "
            + (f"{first} and {len(rest)} more" if rest else first)
        )


def _area(series: Any) -> int:
    return int(series.keyframe.imagelength * series.keyframe.imagewidth)
