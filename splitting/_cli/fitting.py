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
from splitting._cli.missing import no_data_value, step_off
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
    if picture.missing is not None and picture.mode == "CMYK" and "CMYK" not in holds:
        raise CommandError(path, f"{name} cannot hold CMYK with missing values; use .tif")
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
    if picture.no_data and "no-data" not in holds:
        warn(f"{name} cannot hold the tag that marks {picture.no_data} as missing; it is dropped")
    return picture


@dataclass(frozen=True)
class Encoding:
    """The numbers in which the output stores intensities."""

    dtype: np.dtype[Any]
    levels: Levels
    converts: bool = False
    """Whether these are other numbers than the picture's own."""

    @classmethod
    def choose(cls, picture: Picture, levels: Levels, target: Format, warn: Warn) -> Encoding:
        """Keep the picture's own numbers if `target` has them, or else take its widest."""
        dtype, bits = picture.pixels.dtype, target.max_bits
        if bits is None and (picture.bits or 0) > target.max_packed_bits:
            bits = 8 * dtype.itemsize
        if bits is None or (dtype.kind == "u" and 8 * dtype.itemsize <= bits and not picture.bits):
            return cls(dtype, levels)

        message = (
            f"{target.name} cannot hold {picture.depth} values; they are written as {bits}-bit"
        )
        low, high = picture.span()
        if levels.measured:
            message += f", with {levels.black:g} as black and {levels.white:g} as white"
        elif low < levels.black or high > levels.white:
            message += f" and clipped to [0, 1] (the input spans {low:.3g} to {high:.3g})"
        warn(message)
        if picture.missing is not None and "no-data" not in target.holds:
            warn(f"{target.name} cannot hold missing values; they are written as black")
        return cls(np.dtype(f"uint{bits}"), Levels(0, 2**bits - 1), converts=True)

    def store(self, picture: Picture, intensities: Array, target: Format) -> Picture:
        """Return `picture` with `intensities` for its pixels, but for the missing ones."""
        pixels = self.levels.to_values(intensities, self.dtype)
        marker = no_data_value(picture.no_data, picture.pixels.dtype)
        if not self.converts:
            if marker is not None:
                step_off(pixels, marker, picture.pixels > marker)
            if picture.missing is not None:
                np.copyto(pixels, picture.pixels, where=picture.missing)
            return replace(picture, pixels=pixels)

        gap, no_data = 0, None
        if marker is not None and "no-data" in target.holds:
            gap = self._converted(np.array([marker]), picture.full_scale)[0]
            step_off(pixels, gap, picture.pixels > marker)
            no_data = str(gap)
        if picture.missing is not None:
            pixels[picture.missing] = gap
        alpha = None if picture.alpha is None else self._converted(picture.alpha, _opaque(picture))
        return replace(picture, pixels=pixels, alpha=alpha, bits=None, no_data=no_data)

    def _converted(self, values: Array, top: float) -> Array:
        intensities = Levels(0, top).to_intensities(values, np.float32, ~np.isfinite(values))
        return self.levels.to_values(intensities, self.dtype)


def _opaque(picture: Picture) -> float:
    """Return the value of opaque alpha. Arrays of wide numbers often keep that of 8 or 16 bits."""
    if picture.alpha is None or picture.has_fixed_scale:
        return picture.full_scale
    highest = float(picture.alpha.max(initial=0, where=np.isfinite(picture.alpha)))
    return next((top for top in (1, 255, 65535) if highest <= top), highest)
