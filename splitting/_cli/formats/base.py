"""What every format provides, and what its reader is given."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from splitting._cli.console import CommandError
from splitting._cli.memory import memory_problem
from splitting._cli.picture import Picture


@dataclass(frozen=True)
class Source:
    """An open input file."""

    path: Path
    file: BinaryIO
    max_pixels: int
    bytes_needed: Callable[[Sequence[int], int, int], float]
    """The memory for the work, from the pixels' shape, their channels and a sample's bytes."""
    warnings: list[str] = field(default_factory=list)

    def check_size(self, shape: Sequence[int], channels: int, itemsize: int) -> None:
        """Refuse an empty or oversized image. Readers call this between header and pixels."""
        # Otherwise a small image with thousands of bands would pass.
        count = math.prod(shape) * math.ceil(channels / 4)
        if count <= 0:
            raise CommandError(self.path, "the image has no pixels")
        if count > self.max_pixels:
            raise self.too_large(f"{count:,}")
        if problem := memory_problem(self.bytes_needed(shape, channels, itemsize)):
            raise CommandError(self.path, problem)

    def too_large(self, count: str) -> CommandError:
        limit = f"the limit is {self.max_pixels:,} (--max-pixels raises it)"
        return CommandError(self.path, f"too large: {count} pixels, and {limit}")

    def not_read(self, kind: str) -> CommandError:
        return CommandError(self.path, f"is {kind}, a format that is not read; convert it first")

    def warn_of_widening(self, bits: int) -> None:
        self.warnings.append(f"{bits}-bit values are widened to 8 bits, to hold the new shades")


@dataclass(frozen=True)
class Format:
    """A file format."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    read: Callable[[Source], Picture]
    write: Callable[[BinaryIO, Picture], None]
    holds: frozenset[str]
    """Which of stack, bands, alpha, CMYK, profile, EXIF and no-data it can store."""
    max_bits: int | None = None
    """The depth of its widest unsigned integers, if it stores no other numbers."""
    max_packed_bits: int = 64
    """The greatest depth that it keeps as it is, where that is less than the number type's."""
    max_side: float = math.inf
