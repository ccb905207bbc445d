"""Imaging problems with total variation, each a `Problem` to pass to `solve`, and test data."""

from splitting.imaging._counts import attenuation
from splitting.imaging._mri import fourier_inversion, noncartesian_mri, parallel_mri
from splitting.imaging._patterns import shepp_logan, spiral_mask
from splitting.imaging._restoration import deblurring, denoising, inpainting
from splitting.imaging._tomography import pet, tomography

__all__ = [
    "attenuation",
    "deblurring",
    "denoising",
    "fourier_inversion",
    "inpainting",
    "noncartesian_mri",
    "parallel_mri",
    "pet",
    "shepp_logan",
    "spiral_mask",
    "tomography",
]
