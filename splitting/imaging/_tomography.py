"""Problems whose data are projections: transmission and emission tomography."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, from_numpy, inner, is_complex, namespace, to_numpy
from splitting._core.blocks import Array, size
from splitting._core.distributed import mpi_classes
from splitting._core.validation import checked_data, checked_number
from splitting._problem import Problem
from splitting._split import split
from splitting.functions import Box, KullbackLeibler, NonNegative, SeparableSum, SquaredL2
from splitting.imaging._arguments import checked_image, watching, with_gaps, zeroed_outside
from splitting.imaging._counts import warn_of_raw_counts
from splitting.imaging._priors import Grid, lengths, total_variation
from splitting.operators import LinearOperator, Radon, Stack, as_operator
from splitting.operators._axes import array_shape
from splitting.operators._casts import table_like
from splitting.operators._catalogue.ct.scanner import Scanner


def tomography(
    sinogram: Any,
    operator: Any,
    weight: Any,
    *,
    ray_weights: Any = 1.0,
    shape: Sequence[int] | None = None,
    spacing: Any = 1.0,
    batch_axis: int | None = None,
) -> Problem:
    """min ½ Σ w·(Ax − sinogram)² + weight·TV(x) over images x ≥ 0.

    Args:
        sinogram: Line integrals, as `attenuation` gives them. A ray that is NaN, infinite or
            masked, as behind a dead detector pixel, is left out. Under MPI, a stack's sinograms
            are a `DistributedArray` that is cut by slices, and so is the result.
        operator: A: an `XRay`, a `ConeBeam`, or anything that `as_operator` takes. Under MPI, the
            `XRay` of the whole stack, an operator on the rank's own slices, or an `MPIBlockDiag`.
        weight: The strength of the smoothing: a number, or one for each pixel.
        ray_weights: w, which broadcasts against the sinogram; ideally each ray's 1/variance.
        shape: The shape of the image, if the operator takes flat vectors.
        spacing: The distance between pixels in TV: a number, or one for each axis of space.
        batch_axis: An axis along which TV does not couple the slices of a stack.

    >>> from splitting.operators import XRay
    >>> tomography([[2.0, 2.0]], XRay((2, 2), [0.0], 2), 0.1).objective([[1.0, 1.0], [1.0, 1.0]])
    0.0
    """
    if mpi_classes(sinogram) or mpi_classes(operator):
        from splitting.imaging._slices import Slices

        slices = Slices(sinogram)
        with slices.checking():
            sinogram, operator, shape = slices.own_scan(operator, shape)
            ray_weights = slices.own("ray_weights", ray_weights, sinogram.shape)
            b, w, A = _scan(sinogram, ray_weights, operator, shape)
            warn_of_raw_counts(b, w, A)
            grid = Grid(A.in_shape, spacing, batch_axis=batch_axis)
            weight = slices.own("weight", weight, grid.shape)
            prior = lengths(grid, weight, b)
        _require_rays(has_any=slices.on_any(_has_rays(w)))
        problem = slices.problem(SquaredL2(center=b, weight=w), A, prior, grid.gradient)
    else:
        b, w, A = _scan(sinogram, ray_weights, operator, shape)
        _require_rays(has_any=_has_rays(w))
        warn_of_raw_counts(b, w, A)
        prior = total_variation(Grid(A.in_shape, spacing, batch_axis=batch_axis), weight, b)
        problem = split(SquaredL2(center=b, weight=w) @ A + prior + NonNegative())
    return watching(problem, sinogram=sinogram, ray_weights=ray_weights, weight=weight)


def pet(
    counts: Any,
    shape: Sequence[int],
    weight: Any,
    *,
    operator: Any = None,
    background: Any = 0.0,
    upper: float = math.inf,
    spacing: Any = 1.0,
    batch_axis: int | None = None,
) -> Problem:
    """min KL(counts, Tx + background) + weight·TV(x) over images with 0 ≤ x ≤ upper.

    Args:
        counts: Poisson counts with means Tx + background.
        shape: The shape of the image.
        weight: The strength of the smoothing: a number, or one for each pixel.
        operator: T: an `XRay`, or anything that `as_operator` takes, on images or on flattened
            ones. The default is the four-angle `Radon` transform.
        background: The known mean of stray counts, a number or an array.
        upper: A bound on x. A finite one makes the duality gap finite. For `Radon`, the largest
            count never clips: if the brightest pixels exceeded it, dimming them would lower the
            data term and not raise TV.
        spacing: The distance between pixels in TV: a number, or one for each axis of space.
        batch_axis: An axis along which TV does not couple the slices of a stack.

    >>> pet([1.0, 1.0, 1.0, 1.0], (1, 1), 0.1).objective([[1.0]])
    0.0
    """
    b = as_float(checked_data("counts", counts, nonnegative=True))
    grid = Grid(shape, spacing, batch_axis=batch_axis)
    T = _projector(Radon(shape) if operator is None else operator, shape, "counts", b)
    if upper != math.inf:
        upper = checked_number("upper", upper, positive=True)
    likelihood = KullbackLeibler(counts, background=background)
    _require_possible_counts(b, T, likelihood.background)
    # Placed by hand, so that y has the same two blocks for every T, even the identity.
    F = SeparableSum([likelihood, lengths(grid, weight, b)])
    problem = Problem(G=Box(0.0, upper), F=F, K=Stack([T, grid.gradient]))
    return watching(problem, counts=counts, background=background, weight=weight)


def _scan(
    sinogram: Any, ray_weights: Any, operator: Any, shape: Any
) -> tuple[Array, Any, LinearOperator]:
    """The data, their weights and the projector, checked against each other."""
    b, unmasked = with_gaps("sinogram", sinogram)
    if is_complex(b):
        raise TypeError(f"sinogram must be real, got dtype {b.dtype}")
    w = _ray_weights(ray_weights, b, unmasked)
    b = (
        checked_image("sinogram", b)
        if isinstance(w, float)
        else zeroed_outside("sinogram", b, w > 0)
    )
    return b, w, _projector(operator, shape, "sinogram", b)


def _ray_weights(given: Any, b: Array, unmasked: Array | None) -> Any:
    """A positive number, or an array of the sinogram's shape that is 0 for the missing rays."""
    xp = namespace(b)
    w = table_like(checked_data("ray_weights", given, nonnegative=True), b)
    measured = xp.isfinite(b) if unmasked is None else xp.isfinite(b) & unmasked
    if isinstance(w, float) and w > 0 and xp.all(measured):
        return w
    own = tuple(getattr(w, "shape", ()))
    pairs = zip(own[::-1], b.shape[::-1], strict=False)
    if len(own) > b.ndim or any(n not in (1, full) for n, full in pairs):
        raise ValueError(f"ray_weights has shape {own}, but sinogram has {tuple(b.shape)}")
    return w * xp.astype(measured, b.dtype)


def _has_rays(w: Any) -> bool:
    return isinstance(w, float) or bool(namespace(w).any(w > 0))


def _require_rays(*, has_any: bool) -> None:
    if not has_any:
        raise ValueError(
            "no ray is left: sinogram contains NaN or infinity, or is masked, "
            "wherever ray_weights is not 0"
        )


def _projector(operator: Any, shape: Any, name: str, data: Array) -> LinearOperator:
    """The operator between the image's shape and the data's, which a flat one adopts."""
    A, measured = as_operator(operator), tuple(data.shape)
    if shape is None and len(A.in_shape) < 2:
        raise ValueError(f"the operator takes flat vectors {A.in_shape}: give the image's shape=")
    shape = A.in_shape if shape is None else array_shape(shape)
    fits_image = A.in_shape in (shape, (size(shape),))
    if fits_image and isinstance(A, Scanner):
        A._refuse_known_mistakes(name, measured)
    if fits_image and A.out_shape != measured and sorted(A.out_shape) == sorted(measured):
        raise ValueError(
            f"{name} has shape {measured}, but the operator gives {A.out_shape}: transpose it"
        )
    if not fits_image or A.out_shape not in (measured, (size(measured),)):
        raise ValueError(
            f"the operator maps shape {A.in_shape} to {A.out_shape}, but shape is {shape} "
            f"and {name} has shape {measured}"
        )
    # Shapes cannot tell the order of a square sinogram, nor the order that a flat operator wants.
    xp = namespace(data)
    for axis in range(data.ndim - 1):
        if len(A.out_shape) == 1 or measured[axis] == measured[axis + 1] > 1:
            order = (*range(axis), axis + 1, axis, *range(axis + 2, data.ndim))
            given, swapped = (
                xp.reshape(b, A.out_shape) for b in (data, xp.permute_dims(data, order))
            )
            if _misfit(A, swapped) < _misfit(A, given) / 10:
                raise ValueError(
                    f"{name} fits the operator far better when transposed: transpose it, with "
                    f"np.transpose(..., {order})"
                )
    return as_operator(A, in_shape=shape, out_shape=measured)


def _misfit(A: LinearOperator, data: Array) -> float:
    """‖Ax − data‖² after a few steps of conjugate gradients, which fit a true sinogram well."""
    residual, direction, previous = data, 0.0, math.inf
    for _ in range(8):
        descent = A.adjoint(residual)
        if not (squared := inner(descent, descent)):
            break
        direction, previous = descent + (squared / previous) * direction, squared
        image = A.apply(direction)
        residual = residual - (squared / (inner(image, image) or math.inf)) * image
    # What is left of a near-perfect fit is chance, and must not decide a comparison.
    return inner(residual, residual) + 1e-3 * inner(data, data)


def _require_possible_counts(counts: Array, T: LinearOperator, background: Any) -> None:
    """Counts in a bin whose mean is always 0 have no likelihood, whatever the image."""
    unexplained = to_numpy((counts > 0) & (table_like(background, counts) == 0))
    if unexplained.any():
        image = from_numpy(np.random.default_rng(0).uniform(1, 2, T.in_shape), counts)
        bins = np.argwhere(unexplained & to_numpy(T.apply(image) == 0)).tolist()
        if bins:
            first = bins[0][0] if len(bins[0]) == 1 else tuple(bins[0])
            others = f" (as do {len(bins) - 1} more)" if len(bins) > 1 else ""
            raise ValueError(
                f"bin {first} has counts{others}, but no pixel reaches it and its background is "
                "0, so no image explains them: give a positive background, or set them to 0"
            )
