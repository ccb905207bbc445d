"""Problems whose data are an image: noisy, blurred or with holes."""

from __future__ import annotations

import math
from typing import Any, Literal

from splitting._core.arrays import as_float, is_complex, namespace, number
from splitting._core.blocks import Array
from splitting._problem import Problem
from splitting._split import split
from splitting.functions import L1, LeastSquares, SquaredL2
from splitting.imaging._arguments import (
    checked_image,
    checked_mask,
    checked_model,
    kept,
    watching,
    with_gaps,
)
from splitting.imaging._priors import Grid, huber_lengths, regularized
from splitting.operators import Convolution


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
    checked_model(model, "tv", "tv-l1", "huber", "tgv")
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
    spacing: Any = 1.0,
    batch_axis: int | None = None,
) -> Problem:
    """min ½‖kernel ∗ x − image‖² + weight·TV(x), for a `Convolution` of each channel.

    Args:
        image: The blurred image.
        kernel: The blur, with an axis for each axis of space.
        boundary: How the blur continues the image past its edges. "circular" wraps around; a
            photograph, whose opposite edges differ, needs "reflect".

    The other arguments are those of `denoising`.

    >>> round(deblurring([1.0, 1.0, 1.0], [0.5, 0.5], 0.1).objective([1.0, 1.0, 1.0]), 12)
    0.0
    """
    z = checked_image("image", image)
    grid = Grid(z.shape, spacing, channel_axis, batch_axis)
    checked_model(model, "tv", "tgv")
    fidelity = LeastSquares(Convolution(kernel, grid.shape, grid.axes, boundary=boundary), image)
    return watching(split(regularized(fidelity, grid, weight, z, model)), weight=weight)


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
    checked_model(model, "tv", "tgv")
    seen = grid.spread("known", checked_mask("known", known))
    if unmasked is not None:
        seen = checked_mask("known, less the masked pixels,", seen & unmasked)
    fidelity = SquaredL2(center=kept("image", z, seen), weight=seen)
    objective = regularized(fidelity, grid, weight, z, model)
    return watching(split(objective), image=image, known=known, weight=weight)


def _range(image: Array) -> float:
    xp = namespace(image)
    parts = (xp.real(image), xp.imag(image)) if is_complex(image) else (image,)
    return math.hypot(*(number(xp.max(part) - xp.min(part)) for part in parts))
