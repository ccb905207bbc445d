"""Problems whose data are an image: noisy, blurred or with holes."""

from __future__ import annotations

import math
import warnings
from typing import Any, Literal

from splitting._core.arrays import as_float, is_complex, is_floating, like, namespace, number, total
from splitting._core.blocks import Array
from splitting._problem import Problem
from splitting._split import split
from splitting.functions import (
    L1,
    KullbackLeibler,
    LeastSquares,
    Linear,
    NonNegative,
    ProxFunction,
    SquaredL2,
)
from splitting.imaging._arguments import (
    checked_image,
    checked_mask,
    require_model,
    watching,
    with_gaps,
    zeroed_outside,
)
from splitting.imaging._priors import Grid, huber_lengths, regularized
from splitting.operators import Convolution

_USUAL_GAIN = 10  # a kernel whose sum differs from 1 by more than this factor gets a warning


def denoising(
    image: Any,
    weight: Any,
    *,
    model: Literal["tv", "tv-l1", "huber", "tgv"] = "tv",
    channel_axis: int | None = None,
    delta: float | None = None,
    spacing: Any = 1.0,
    batch_axis: int | None = None,
) -> Problem:
    """min ½‖x − image‖² + weight·TV(x), with TV(x) = ‖∇x‖₂,₁, in any dimension.

    Args:
        image: The noisy image or volume. Integers are taken at face value, not rescaled.
        weight: The strength of the smoothing, in the units of the image (for "tv-l1", of pixels):
            a number, or one for each pixel. It may be 0.
        model: "tv-l1" has the data term ‖x − image‖₁, for outliers. "huber" penalises slopes below
            `delta` by their square. "tgv" is second-order total generalised variation,
            min over v of ‖∇x − v‖₂,₁ + 2‖Ev‖₂,₁; its unknown is `Blocks` (x, v).
        channel_axis: The axis of the colours, which share their edges.
        delta: For "huber"; by default 1 % of the image's range.
        spacing: The distance between pixels, by which ∇ divides: a number, or one for each axis
            of space.
        batch_axis: An axis along which the images are independent.

    >>> denoising([0.0, 1.0], 0.25).objective([0.25, 0.75])
    0.1875
    """
    z = checked_image("image", image)
    grid = Grid(z.shape, spacing, channel_axis, batch_axis)
    require_model(model, "tv", "tv-l1", "huber", "tgv")
    if delta is not None and model != "huber":
        raise ValueError(f"delta belongs to the model 'huber', not to {model!r}")
    fidelity = L1(center=image) if model == "tv-l1" else SquaredL2(center=image)
    if model == "huber":
        delta = (_range(as_float(z)) / 100 or 1.0) if delta is None else delta
        # Placed by hand: `split` would make it E, where a small δ forces short steps.
        problem = Problem(G=fidelity, F=huber_lengths(grid, weight, z, delta), K=grid.gradient)
        return watching(problem, image=image, weight=weight)
    return watching(split(regularized(fidelity, grid, weight, z, model)), weight=weight)


def deblurring(
    image: Any,
    kernel: Any,
    weight: Any,
    *,
    model: Literal["tv", "tgv"] = "tv",
    channel_axis: int | None = None,
    boundary: Literal["circular", "reflect"] = "circular",
    noise: Literal["gaussian", "poisson"] = "gaussian",
    nonnegative: bool = False,
    spacing: Any = 1.0,
    batch_axis: int | None = None,
) -> Problem:
    """min ½‖kernel ∗ x − image‖² + weight·TV(x), for a `Convolution` of each channel.

    Args:
        image: The blurred image.
        kernel: The blur, with an axis for each axis of space. It should sum to 1.
        boundary: How the blur continues the image past its edges. "circular" wraps around; a
            photograph, whose opposite edges differ, needs "reflect".
        noise: "poisson" is for photon counts. The data term is then the Kullback-Leibler
            divergence KL(image, kernel ∗ x), and x ≥ 0 whatever `nonnegative` says.
        nonnegative: Whether to require x ≥ 0.

    The other arguments are those of `denoising`.

    >>> round(deblurring([1.0, 1.0, 1.0], [0.5, 0.5], 0.1).objective([1.0, 1.0, 1.0]), 12)
    0.0
    """
    z = checked_image("image", image)
    grid = Grid(z.shape, spacing, channel_axis, batch_axis)
    require_model(model, "tv", "tgv")
    if noise not in ("gaussian", "poisson"):
        raise ValueError(f"noise must be 'gaussian' or 'poisson', got {noise!r}")
    blur = Convolution(kernel, grid.shape, grid.axes, boundary=boundary)
    _warn_unless_normalised(as_float(blur.kernel))
    fidelity = _poisson_fit(z, blur) if noise == "poisson" else LeastSquares(blur, image)
    if nonnegative or noise == "poisson":
        if is_complex(z) or is_complex(blur.kernel):
            raise TypeError("nonnegative=True needs a real image and a real kernel")
        fidelity = fidelity + NonNegative()
    problem = split(regularized(fidelity, grid, weight, z, model))
    copied = {"image": image, "kernel": kernel} if noise == "poisson" else {}
    return watching(problem, weight=weight, **copied)


def inpainting(
    image: Any,
    known: Any,
    weight: Any,
    *,
    model: Literal["tv", "tgv"] = "tv",
    channel_axis: int | None = None,
    spacing: Any = 1.0,
    batch_axis: int | None = None,
) -> Problem:
    """min ½‖x − image‖² over the known pixels + weight·TV(x).

    Args:
        image: The pixels that are not known are ignored, and may be NaN. The masked pixels of a
            masked array are not known.
        known: Booleans of the image's shape, with or without the channel and batch axes.

    The other arguments are those of `denoising`.

    >>> inpainting([0.0, math.nan, 1.0], [True, False, True], 0.25).objective([0.25, 0.5, 0.75])
    0.1875
    """
    z, unmasked = with_gaps("image", image)
    grid = Grid(z.shape, spacing, channel_axis, batch_axis)
    require_model(model, "tv", "tgv")
    seen = grid.spread("known", checked_mask("known", known))
    if unmasked is not None:
        seen = checked_mask("known, less the masked pixels,", seen & unmasked)
    fidelity = SquaredL2(center=zeroed_outside("image", z, seen), weight=like(seen, z))
    objective = regularized(fidelity, grid, weight, z, model)
    return watching(split(objective), image=image, known=known, weight=weight)


def _warn_unless_normalised(kernel: Array) -> None:
    """A measured point-spread function comes in counts, and would scale the answer."""
    if is_complex(kernel):
        return
    gain = total(kernel)
    is_blur = gain > total(abs(kernel)) / 2  # unlike a derivative, whose entries cancel
    if is_blur and not 1 / _USUAL_GAIN <= gain <= _USUAL_GAIN:
        warnings.warn(
            f"kernel sums to {gain:.3g}, which divides the answer, and in effect the weight, by as "
            "much: pass kernel / kernel.sum()",
            stacklevel=3,
        )


def _poisson_fit(counts: Array, blur: Convolution) -> ProxFunction:
    """KL(counts, blur·x), for x ≥ 0."""
    _require_counts(counts, blur.kernel)
    # A pixel with no counts costs its mean, which is linear in x. Inside KL, a mean of zero that
    # the FFT has rounded to below zero would cost infinity.
    precision = as_float(counts if is_floating(counts) else blur.kernel)
    dark = namespace(counts).astype(counts == 0, precision.dtype)
    return KullbackLeibler(counts, weight=counts != 0) @ blur + Linear(blur.adjoint(dark))


def _require_counts(image: Array, kernel: Array) -> None:
    for name, values in [("image", image), ("kernel", kernel)]:
        if is_complex(values):
            raise TypeError(f"{name} must be real for noise='poisson', got dtype {values.dtype}")
        if (least := number(namespace(values).min(as_float(values)))) < 0:
            raise ValueError(
                f"{name} must be non-negative for noise='poisson', but has the value {least:.3g}: "
                f"pass np.maximum({name}, 0)"
            )
    if not total(as_float(kernel)):
        raise ValueError("kernel is all zero, so no image explains any counts")


def _range(image: Array) -> float:
    xp = namespace(image)
    parts = (xp.real(image), xp.imag(image)) if is_complex(image) else (image,)
    return math.hypot(*(number(xp.max(part) - xp.min(part)) for part in parts))
