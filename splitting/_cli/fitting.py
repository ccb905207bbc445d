"""Fitting a picture to what the output's format can hold, before any time is spent on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from splitting._cli.colour import cmyk_to_rgb
from splitting._cli.console import CommandError
from splitting._cli.formats import FORMATS, Format
from splitting._cli.levels import Levels
from splitting._cli.picture import Array, Picture

Warn = Callable[[str], None]


def format_for(path: Path) -> Format:
    """Return the format that the extension of `path` asks for."""
    for candidate in FORMATS:
        if path.suffix.lower() in candidate.suffixes:
            return candidate
    problem = f"unknown extension {path.suffix}" if path.suffix else "has no extension"
    raise CommandError(path, f"{problem}; use .png, .jpg, .tif or .npy")


def fit(picture: Picture, target: Format, path: Path, warn: Warn) -> Picture:
    """Refuse to lose part of the image; convert or drop the rest, with a warning."""
    name, holds = target.name, target.holds
    transparent = picture.alpha is not None and bool((picture.alpha != _opaque(picture)).any())
    if picture.stack and "stack" not in holds:
        raise CommandError(path, f"{name} cannot hold a stack; use .tif or .npy")
    if picture.bands and "bands" not in holds:
        count = picture.pixels.shape[-1]
        raise CommandError(path, f"{name} cannot hold {count} bands; use .tif or .npy")
    if transparent and "alpha" not in holds:
        raise CommandError(path, f"{name} cannot hold the alpha channel; use .png or .tif")
    if max(picture.pixels.shape[-3:-1]) > target.max_side:
        raise CommandError(path, f"{name} cannot hold over {target.max_side:,} pixels a side")

    if picture.alpha is not None and "alpha" not in holds:
        warn(f"{name} cannot hold alpha; it is opaque everywhere and is dropped")
        picture = replace(picture, alpha=None)
    if picture.mode == "CMYK" and "CMYK" not in holds:
        warn(f"{name} cannot hold CMYK; the colours are converted to RGB")
        picture = cmyk_to_rgb(picture, warn)
    if picture.profile and "profile" not in holds:
        warn(f"{name} cannot hold the colour profile; it is dropped")
    if picture.exif and "EXIF" not in holds:
        warn(f"the EXIF data are not copied to {name}")
    return picture


@dataclass(frozen=True)
class Encoding:
    """The numbers in which the output stores intensities."""

    dtype: np.dtype[Any]
    levels: Levels

    @classmethod
    def choose(cls, picture: Picture, levels: Levels, target: Format, warn: Warn) -> Encoding:
        """Keep the picture's own numbers if `target` has them, or else take its widest."""
        dtype, bits = picture.pixels.dtype, target.max_bits
        if bits is None or (dtype.kind == "u" and 8 * dtype.itemsize <= bits and not picture.bits):
            return cls(dtype, levels)

        message = (
            f"{target.name} cannot hold {picture.depth} values; they are written as {bits}-bit"
        )
        low, high = float(picture.pixels.min()), float(picture.pixels.max())
        if levels.measured:
            message += f", with {levels.black:g} as black and {levels.white:g} as white"
        elif low < levels.black or high > levels.white:
            message += f" and clipped to [0, 1] (the input spans {low:.3g} to {high:.3g})"
        warn(message)
        return cls(np.dtype(f"uint{bits}"), Levels(0, 2**bits - 1))

    def store(self, picture: Picture, intensities: Array) -> Picture:
        """Return `picture` with `intensities` for its pixels."""
        pixels = self.levels.to_values(intensities, self.dtype)
        if self.dtype == picture.pixels.dtype and self.levels == Levels.of(picture):
            return replace(picture, pixels=pixels)
        alpha = picture.alpha
        if alpha is not None:
            opacity = Levels(0, _opaque(picture)).to_intensities(alpha, np.float32)
            alpha = self.levels.to_values(opacity, self.dtype)
        return replace(picture, pixels=pixels, alpha=alpha, bits=None)


def _opaque(picture: Picture) -> float:
    """Return the value of opaque alpha. Arrays of wide numbers often keep that of 8 or 16 bits."""
    dtype = picture.pixels.dtype
    if picture.alpha is None or (dtype.kind == "u" and dtype.itemsize <= 2):
        return picture.full_scale
    highest = float(picture.alpha.max())
    return next((top for top in (1, 255, 65535) if highest <= top), highest)
