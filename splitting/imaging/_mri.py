"""Problems whose data are samples of a spectrum."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from splitting._core.arrays import as_float, namespace, to_numpy
from splitting._core.blocks import Array, size
from splitting._core.validation import checked_data
from splitting._problem import Problem
from splitting._split import split
from splitting.functions import L1, LeastSquares, ProxFunction, SquaredL2
from splitting.imaging._arguments import (
    checked_image,
    checked_mask,
    require_model,
    watching,
    zeroed_outside,
)
from splitting.imaging._kspace import (
    require_coils_first,
    require_coils_first_off_the_grid,
    warn_of_another_layout,
)
from splitting.imaging._priors import Grid, regularized, total_variation
from splitting.operators import NUFFT, Fourier, Sampling, as_operator
from splitting.operators._casts import table_like
from splitting.operators._catalogue.coils import Coils
from splitting.operators._catalogue.fourier import SampledFourier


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
    require_model(model, "tv", "tgv")
    M = grid.spread("mask", M)
    A = SampledFourier(M, grid.axes, real=real)
    if tuple(z.shape) not in (A.in_shape, A.out_shape):
        raise ValueError(
            f"samples has shape {tuple(z.shape)}, but mask asks for {A.out_shape} or for the "
            f"whole spectrum, {A.in_shape}"
        )
    z = checked_data("samples", Sampling(M) @ z if tuple(z.shape) == A.in_shape else z)
    objective = regularized(LeastSquares(A, z), grid, weight, z, model)
    return watching(split(objective), samples=samples, mask=mask, weight=weight)


def parallel_mri(
    kspace: Any,
    mask: Any,
    sensitivities: Any,
    weight: Any,
    *,
    centered: bool = False,
    transform: Any = None,
    spacing: Any = 1.0,
) -> Problem:
    """min ½ Σ ‖M·F(sᶜx) − kᶜ‖² + weight·TV(x), over the coils c and complex images x.

    F is the unitary `Fourier` transform.

    Args:
        kspace: The spectra k, with the coils first. What lies outside the mask is ignored.
        mask: M: booleans of the image's shape. An axis that is sampled fully may have length 1.
        sensitivities: The coils' maps s, in the shape of `kspace`.
        weight: The strength of the prior: a number or, for TV, one for each pixel.
        centered: Whether the origins of k-space and of the image are at `shape // 2`, as for
            `sigpy.fft` and in BART, and not at 0, as for `numpy.fft`. The maps and x are upright.
        transform: An operator W, such as a wavelet transform of PyLops, for the prior ‖Wx‖₁ in
            place of TV.
        spacing: The distance between pixels in TV: a number, or one for each axis.

    >>> parallel_mri([[2, 0, 0, 0]], [1, 1, 0, 0], [[1, 1, 1, 1]], 0.1).objective([1, 1, 1, 1])
    0.0
    """
    k, s = as_float(kspace, "kspace"), checked_image("sensitivities", sensitivities)
    M = checked_mask("mask", mask)
    require_coils_first(tuple(k.shape), tuple(M.shape), tuple(s.shape))
    grid, xp = Grid(k.shape[1:], spacing), namespace(k)
    given, M = tuple(M.shape), np.broadcast_to(to_numpy(M), grid.shape)
    k = zeroed_outside("kspace", k, xp.asarray(M.copy(), device=k.device))
    warn_of_another_layout(to_numpy(abs(k)), given, centered=centered)
    if centered:
        k, M = _uncentred(k), np.fft.ifftshift(M)

    # Along an axis on which the mask is constant, as it is along the readout, the transform is
    # unitary and commutes with the mask. So it is undone once on the data, and no step needs it.
    full = [a for a in grid.axes if (M.take([0], axis=a) == M).all()][: M.ndim - 1]
    if full:
        k = Fourier(k.shape, [1 + a for a in full]).adjoint(k)
    samples = xp.reshape(k, (k.shape[0], -1))
    samples = xp.take(samples, xp.asarray(np.flatnonzero(M), device=k.device), axis=1)
    samples = xp.reshape(samples, (-1,))
    A = Coils(SampledFourier(M, [a for a in grid.axes if a not in full]), s, samples.shape)
    problem = split(SquaredL2(center=samples) @ A + _prior(grid, weight, transform, k))
    return watching(problem, kspace=kspace, mask=mask, sensitivities=sensitivities, weight=weight)


def noncartesian_mri(
    samples: Any,
    points: Any,
    sensitivities: Any,
    weight: Any,
    *,
    transform: Any = None,
    spacing: Any = 1.0,
) -> Problem:
    """min ½ Σ ‖F(sᶜx) − samplesᶜ‖² + weight·TV(x), where F is the `NUFFT` at `points`.

    Args:
        samples: The coils first, and then the axes of `points` but its last. They are as measured,
            with no density compensation.
        points: The trajectory in cycles per pixel, with the coordinates on its last axis.
        sensitivities: The coils' maps s, with the coils first and then the image's shape.

    The other arguments are those of `parallel_mri`.
    """
    b = as_float(checked_image("samples", samples))
    s, k = checked_image("sensitivities", sensitivities), checked_image("points", points)
    require_coils_first_off_the_grid(tuple(b.shape), tuple(k.shape), tuple(s.shape))
    grid = Grid(s.shape[1:], spacing)
    # Samples crowd at low frequencies, which makes F badly conditioned. So each row of F is divided
    # by the root of the density d, and its square weighted by d. The objective is the same, and a
    # primal-dual method then takes a step for each sample in proportion to 1/d.
    density = NUFFT(grid.shape, k).sampling_density()
    # The points are reduced to one period, so that a wrong unit is not warned of a second time.
    A = Coils(NUFFT(grid.shape, to_numpy(k).astype(float) % 1, weights=1 / density), s, b.shape)
    d = namespace(b).broadcast_to(table_like(density, b), b.shape)
    fidelity = SquaredL2(center=b / d**0.5, weight=d) @ A
    problem = split(fidelity + _prior(grid, weight, transform, b))
    return watching(
        problem, samples=samples, points=points, sensitivities=sensitivities, weight=weight
    )


def _prior(grid: Grid, weight: Any, transform: Any, data: Array) -> ProxFunction:
    if transform is None:
        return total_variation(grid, weight, data)
    if np.any(np.not_equal(grid.gradient.spacing, 1)):
        raise ValueError("spacing belongs to total variation, which transform replaces")
    W = as_operator(transform)
    if W.in_shape not in (grid.shape, (size(grid.shape),)):
        raise ValueError(f"transform takes shape {W.in_shape}, but the image has {grid.shape}")
    return L1(weight=weight) @ as_operator(W, in_shape=grid.shape)


def _uncentred(kspace: Array) -> Array:
    """Centred spectra as `numpy.fft` would give them of the same upright images."""
    xp = namespace(kspace)
    for axis, n in enumerate(kspace.shape[1:], start=1):
        # To move the image's origin turns each frequency by a phase, so no step needs a shift.
        phase = np.exp(-2j * np.pi * (np.arange(n) * (n // 2) % n) / n)
        phase = phase.reshape(n, *[1] * (kspace.ndim - 1 - axis))
        kspace = xp.roll(kspace, -(n // 2), axis=axis) * table_like(phase, kspace)
    return kspace
