"""Imaging problems with total variation, each a `Problem` to pass to `solve`, and test data."""

from splitting.imaging._patterns import shepp_logan, spiral_mask
from splitting.imaging._problems import deblurring, denoising, fourier_inversion, inpainting, pet

__all__ = [
    "deblurring",
    "denoising",
    "fourier_inversion",
    "inpainting",
    "pet",
    "shepp_logan",
    "spiral_mask",
]
