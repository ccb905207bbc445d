"""Problems whose data are samples of a spectrum."""

from __future__ import annotations

import math
import warnings
from typing import Any, Literal

import numpy as np

from splitting._core.arrays import as_float, namespace, to_numpy
from splitting._core.blocks import Array, size
from splitting._core.validation import checked_data
from splitting._problem import Problem
from splitting._split import split
from splitting.functions import L1, LeastSquares, SquaredL2
from splitting.imaging._arguments import checked_image, checked_mask, checked_model, kept, watching
from splitting.imaging._priors import Grid, regularized, total_variation
from splitting.operators import Diagonal, Fourier, Sampling, as_operator


def fourier_inversion(
    samples: Any,
    mask: Any,
    weight: Any,
    *,
    real: bool = False,
    model: Literal["tv", "tgv"] = "tv",
    spacing: Any = 1.0,
    batch_axis: int | None = None,
) -> Problem:
    """min ½‖(Fx)[mask] − samples‖² + weight·TV(x), where F is the unitary `Fourier` transform.

    Args:
        samples: The vector `spectrum[mask]`, or the whole spectrum, of which the rest is ignored.
        mask: Booleans of the image's shape, with zero frequency first. A batch of whole spectra
            may share one.
        real: Whether x is real, which halves the cost of a step.

    The other arguments are those of `denoising`.

    >>> fourier_inversion([2.0], [True, False, False, False], 0.1).objective([1.0, 1.0, 1.0, 1.0])
    0.0
    """
    M, z = checked_mask("mask", mask), as_float(samples, "samples")
    is_shared = batch_axis is not None and z.ndim == M.ndim + 1
    grid = Grid(z.shape if is_shared else M.shape, spacing, batch_axis=batch_axis)
    checked_model(model, "tv", "tgv")
    S = Sampling(grid.spread("mask", M))
    if tuple(z.shape) not in (S.in_shape, S.out_shape):
        raise ValueError(
            f"samples has shape {tuple(z.shape)}, but mask asks for {S.out_shape} or for the "
            f"whole spectrum, {S.in_shape}"
        )
    z = checked_data("samples", S @ z if tuple(z.shape) == S.in_shape else z)
    fidelity = LeastSquares(S @ Fourier(grid.shape, grid.axes, real=real), z)
    objective = regularized(fidelity, grid, weight, z, model)
    return watching(split(objective), samples=samples, mask=mask, weight=weight)


def parallel_mri(
    kspace: Any,
    mask: Any,
    sensitivities: Any,
    weight: Any,
    *,
    transform: Any = None,
    spacing: Any = 1.0,
) -> Problem:
    """min ½ Σ ‖M·F(sᶜx) − kᶜ‖² + weight·TV(x), over the coils c and complex images x.

    F is the unitary `Fourier` transform, with zero frequency first as in `numpy.fft`.

    Args:
        kspace: The spectra k, with the coils first. What lies outside the mask is ignored.
        mask: M: booleans of the image's shape. An axis that is sampled fully may have length 1.
        sensitivities: The coils' maps s, in the shape of `kspace`.
        weight: The strength of the prior: a number or, for TV, one for each pixel.
        transform: An operator W, such as a wavelet transform of PyLops, for the prior ‖Wx‖₁ in
            place of TV.
        spacing: The distance between pixels in TV: a number, or one for each axis.

    >>> parallel_mri([[2, 0, 0, 0]], [1, 1, 0, 0], [[1, 1, 1, 1]], 0.1).objective([1, 1, 1, 1])
    0.0
    """
    k, s = as_float(kspace, "kspace"), checked_image("sensitivities", sensitivities)
    M = checked_mask("mask", mask)
    _require_coils_first(tuple(k.shape), tuple(M.shape), tuple(s.shape))
    grid, xp = Grid(k.shape[1:], spacing), namespace(k)
    M = np.broadcast_to(to_numpy(M), k.shape)
    k = kept("kspace", k, xp.asarray(M.copy(), device=k.device))
    _warn_if_centred(to_numpy(xp.sum(abs(k) ** 2, axis=0)))

    # Along an axis on which the mask is constant, as it is along the readout, the transform is
    # unitary and commutes with the mask. So it is undone once on the data, and no step needs it.
    full = [a for a in range(1, k.ndim) if (M.take([0], axis=a) == M).all()][: k.ndim - 2]
    if full:
        k = Fourier(k.shape, full).adjoint(k)
    S, coils = Sampling(M), Diagonal(s, shape=grid.shape)
    F = Fourier(k.shape, [a for a in range(1, k.ndim) if a not in full])
    A = as_operator(S @ F @ coils, norm=coils.norm_bound())

    if transform is None:
        prior = total_variation(grid, weight, k)
    else:
        if np.any(np.not_equal(spacing, 1)):
            raise ValueError("spacing belongs to total variation, which transform replaces")
        W = as_operator(transform)
        if W.in_shape not in (grid.shape, (size(grid.shape),)):
            raise ValueError(f"transform takes shape {W.in_shape}, but the image has {grid.shape}")
        prior = L1(weight=weight) @ as_operator(W, in_shape=grid.shape)
    problem = split(SquaredL2(center=S @ k) @ A + prior)
    return watching(problem, kspace=kspace, mask=mask, sensitivities=sensitivities, weight=weight)


def _require_coils_first(
    kspace: tuple[int, ...], mask: tuple[int, ...], sensitivities: tuple[int, ...]
) -> None:
    def fits(image: tuple[int, ...]) -> bool:
        return all(m in (1, n) for m, n in zip(mask, image, strict=True))

    for name, shape in [("kspace", kspace), ("sensitivities", sensitivities)]:
        if len(shape) != len(mask) + 1:
            raise ValueError(
                f"{name} has shape {shape} and mask has shape {mask}, but both need the image's "
                f"axes, and only {name} one for the coils"
            )
        # A mask of lines can fit in both orders. Then the shorter end is that of the coils.
        coils_last = fits(shape[:-1]) and (shape[-1] < shape[0] or not fits(shape[1:]))
        if coils_last or not fits(shape[1:]):
            advice = f": pass np.moveaxis({name}, -1, 0)" if coils_last else ""
            raise ValueError(
                f"{name} has shape {shape}, but needs the coils on its first axis and then the "
                f"mask's shape {mask}{advice}"
            )
    if kspace != sensitivities:
        raise ValueError(f"kspace has shape {kspace}, but sensitivities has shape {sensitivities}")


def _warn_if_centred(power: Array) -> None:
    """An image's power lies at low frequencies, which are at the corners in this order."""
    low = np.ix_(*(np.flatnonzero(abs(np.fft.fftfreq(n)) <= 1 / 8) for n in power.shape))
    corners, middle = power[low].sum(), np.fft.ifftshift(power)[low].sum()
    if math.prod(power.shape) >= 64 and middle > 10 * corners:
        warnings.warn(
            "kspace seems to have zero frequency in the middle: pass it and the mask through "
            "np.fft.ifftshift, on the image's axes",
            stacklevel=3,
        )
