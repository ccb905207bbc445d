"""Colour conversions, for files that do not store plain grey or RGB."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import imagecodecs
import numpy as np

from splitting._cli.levels import Levels
from splitting._cli.picture import Array, Picture


def cmyk_to_rgb(picture: Picture, warn: Callable[[str], None]) -> Picture:
    """Convert inks to sRGB through the picture's profile, or without one as ideal inks."""
    levels = Levels(0, picture.full_scale)
    inks = levels.to_intensities(picture.pixels[..., :4], np.float32)
    rgb = (1 - inks[..., :3]) * (1 - inks[..., 3:])
    profile = None
    if picture.profile:
        srgb = imagecodecs.cms_profile("srgb")
        words = Levels(0, 65535)
        try:
            converted = imagecodecs.cms_transform(
                words.to_values(inks, np.uint16).reshape(-1, *inks.shape[-2:]),
                picture.profile,
                srgb,
                colorspace="cmyk",
                outcolorspace="rgb",
            )
        except imagecodecs.CmsError:
            warn("the CMYK profile is unusable and is dropped, so colours are approximate")
        else:
            rgb, profile = words.to_intensities(converted, np.float32).reshape(rgb.shape), srgb
    colour = levels.to_values(rgb, picture.pixels.dtype)
    pixels = np.concatenate([colour, picture.pixels[..., 4:]], axis=-1)
    return replace(picture, pixels=pixels, mode="RGB", profile=profile)


def ycbcr_to_rgb(picture: Picture, luma: Array, reference: Array) -> Picture:
    """Convert, given red's, green's and blue's share of luma and each sample's black and white."""
    black, white = reference.astype(np.float32).reshape(3, 2).T
    top = picture.full_scale
    scale = np.array([1, (top // 2) / top, (top // 2) / top], np.float32) / (white - black)
    y, cb, cr = np.moveaxis((picture.pixels - black) * scale, -1, 0)
    red = y + (2 - 2 * luma[0]) * cr
    blue = y + (2 - 2 * luma[2]) * cb
    green = (y - luma[0] * red - luma[2] * blue) / luma[1]
    rgb = np.stack([red, green, blue], axis=-1)
    return replace(picture, pixels=Levels(0, top).to_values(rgb, picture.pixels.dtype))


def divide_by_alpha(picture: Picture, alpha: Array) -> Picture:
    """Undo associated alpha, whose edges would otherwise be smoothed into the colours."""
    dtype = picture.pixels.dtype
    colour = picture.pixels.astype(np.result_type(dtype, np.float32))
    np.divide(colour, alpha, out=colour, where=alpha > 0)
    return replace(picture, pixels=Levels(0, picture.full_scale).to_values(colour, dtype))


def without_unused_colour(picture: Picture) -> Picture:
    """Return a palette picture as grey if that is all it shows and no RGB profile needs more."""
    grey = picture.pixels[..., :1]
    if picture.profile or (picture.pixels != grey).any():
        return picture
    return replace(picture, pixels=grey, mode="grey")
