"""What every format provides, and what its reader is given."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from splitting._cli.console import CommandError
from splitting._cli.picture import Picture


@dataclass(frozen=True)
class Source:
    """An open input file."""

    path: Path
    file: BinaryIO
    max_pixels: int
    warnings: list[str] = field(default_factory=list)

    def check_size(self, shape: Sequence[int], samples: int = 1) -> None:
        """Refuse an empty or oversized image. Readers call this between header and pixels."""
        # Otherwise a small image with thousands of bands would pass.
        count = math.prod(shape) * math.ceil(samples / 4)
        if count <= 0:
            raise CommandError(self.path, "the image has no pixels")
        if count > self.max_pixels:
            raise CommandError(
                self.path,
                f"too large: {count:,} pixels, and the limit is {self.max_pixels:,} "
                "(--max-pixels raises it)",
            )


@dataclass(frozen=True)
class Format:
    """A file format."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    read: Callable[[Source], Picture]
    write: Callable[[BinaryIO, Picture], None]
    holds: frozenset[str]
    """Which of stack, bands, alpha, CMYK, profile and EXIF it can store."""
    max_bits: int | None = None
    """The depth of its widest unsigned integers, if it stores no other numbers."""
    max_side: float = math.inf
