"""The problems. Each is a data term and a regulariser, put together from the public pieces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from splitting._core.arrays import as_float, is_complex, namespace, number
from splitting._core.blocks import Array, size
from splitting._core.validation import checked_data, checked_number
from splitting._problem import Problem
from splitting.functions import (
    L1,
    L21,
    Box,
    GroupHuber,
    KullbackLeibler,
    LeastSquares,
    ProxFunction,
    SeparableSum,
    SquaredL2,
    Zero,
)
from splitting.imaging._arguments import (
    checked_image,
    checked_mask,
    checked_model,
    spatial_axes,
)
from splitting.operators import (
    BlockOperator,
    Convolution,
    Fourier,
    FromCallables,
    Gradient,
    Identity,
    Radon,
    Sampling,
    Stack,
    SymmetrizedGradient,
    as_operator,
)

Regularizer: TypeAlias = Literal["tv", "tgv"]


def denoising(
    image: Any,
    weight: float,
    *,
    model: Literal["tv", "tv-l1", "huber", "tgv"] = "tv",
    channel_axis: int | None = None,
    delta: float | None = None,
) -> Problem:
    """min ½‖x − image‖² + weight·TV(x), with TV(x) = ‖∇x‖₂,₁, in any dimension.

    Args:
        image: The noisy image or volume. Integers are taken at face value, not rescaled.
        weight: The strength of the smoothing, in the units of the image (for "tv-l1", of pixels).
        model: "tv-l1" has the data term ‖x − image‖₁, for outliers. "huber" penalises slopes below
            `delta` by their square. "tgv" is second-order total generalised variation,
            min over v of ‖∇x − v‖₂,₁ + 2‖Ev‖₂,₁; its unknown is `Blocks` (x, v).
        channel_axis: The axis of the colours, which share their edges.
        delta: For "huber"; by default 1 % of the image's range.

    >>> denoising([0.0, 1.0], 0.25).objective([0.25, 0.75])
    0.1875
    """
    image = checked_image("image", image)
    checked_model(model, "tv", "tv-l1", "huber", "tgv")
    if delta is not None and model != "huber":
        raise ValueError(f"delta belongs to the model 'huber', not to {model!r}")
    if model == "huber" and delta is None:
        delta = _range(as_float(image)) / 100 or 1.0
    fidelity = L1(center=image) if model == "tv-l1" else SquaredL2(center=image)
    return _regularized(fidelity, tuple(image.shape), weight, model, channel_axis, delta)


def deblurring(
    image: Any,
    kernel: Any,
    weight: float,
    *,
    model: Regularizer = "tv",
    channel_axis: int | None = None,
) -> Problem:
    """min ½‖kernel ∗ x − image‖² + weight·TV(x), for a circular `Convolution` of each channel.

    >>> round(deblurring([1.0, 1.0, 1.0], [0.5, 0.5], 0.1).objective([1.0, 1.0, 1.0]), 12)
    0.0
    """
    image = checked_image("image", image)
    shape = tuple(image.shape)
    blur = Convolution(kernel, shape, spatial_axes(shape, channel_axis))
    checked_model(model, "tv", "tgv")
    return _regularized(LeastSquares(blur, image), shape, weight, model, channel_axis)


def inpainting(
    image: Any,
    known: Any,
    weight: float,
    *,
    model: Regularizer = "tv",
    channel_axis: int | None = None,
) -> Problem:
    """min ½‖x − image‖² over the known pixels + weight·TV(x).

    `known` is a boolean array of the image's shape, with or without the channel axis. The other
    pixels are ignored, and may be NaN.

    >>> inpainting([0.0, math.nan, 1.0], [True, False, True], 0.25).objective([0.25, 0.5, 0.75])
    0.1875
    """
    image = as_float(image)
    xp, shape = namespace(image), tuple(image.shape)
    known = checked_mask("known", known)
    pixels = tuple(shape[axis] for axis in spatial_axes(shape, channel_axis))
    if channel_axis is not None and tuple(known.shape) == pixels:
        known = xp.broadcast_to(xp.expand_dims(known, axis=channel_axis), shape)
    if tuple(known.shape) != shape:
        raise ValueError(f"known has shape {tuple(known.shape)}, but image has shape {shape}")
    image = checked_image("image", xp.where(known, image, xp.zeros_like(image)))
    checked_model(model, "tv", "tgv")
    return _regularized(SquaredL2(center=image, weight=known), shape, weight, model, channel_axis)


def fourier_inversion(
    samples: Any, mask: Any, weight: float, *, real: bool = False, model: Regularizer = "tv"
) -> Problem:
    """min ½‖(Fx)[mask] − samples‖² + weight·TV(x), where F is the unitary `Fourier` transform.

    `mask` is any boolean array of the image's shape, with zero frequency first. `samples` is the
    vector `spectrum[mask]`, or the whole spectrum, of which the rest is then ignored. With `real`,
    x is real, which halves the cost of a step.

    >>> fourier_inversion([2.0], [True, False, False, False], 0.1).objective([1.0, 1.0, 1.0, 1.0])
    0.0
    """
    S = Sampling(checked_mask("mask", mask))
    samples = as_float(samples)
    if tuple(samples.shape) == S.in_shape:
        samples = S @ samples
    elif tuple(samples.shape) != S.out_shape:
        raise ValueError(
            f"samples has shape {tuple(samples.shape)}, but mask asks for {S.out_shape} or for the "
            f"whole spectrum, {S.in_shape}"
        )
    fidelity = LeastSquares(S @ Fourier(S.in_shape, real=real), checked_data("samples", samples))
    checked_model(model, "tv", "tgv")
    return _regularized(fidelity, S.in_shape, weight, model, None)


def pet(
    counts: Any,
    shape: Sequence[int],
    weight: float,
    *,
    operator: Any = None,
    background: Any = 0.0,
    upper: float = math.inf,
) -> Problem:
    """min KL(counts, Tx + background) + weight·TV(x) over images with 0 ≤ x ≤ upper.

    Args:
        counts: Poisson counts with means Tx + background.
        shape: The shape of the image.
        weight: The strength of the smoothing.
        operator: T: anything that `as_operator` takes, on images or on flattened ones. The default
            is the four-angle `Radon` transform.
        background: The known mean of stray counts, a number or an array.
        upper: A bound on x. A finite one makes the duality gap finite. For `Radon`, the largest
            count never clips: if the brightest pixels exceeded it, dimming them would lower the
            data term and not raise TV.

    >>> pet([1.0, 1.0, 1.0, 1.0], (1, 1), 0.1).objective([[1.0]])
    0.0
    """
    counts = checked_data("counts", counts, nonnegative=True)
    D = Gradient(shape)
    T = Radon(shape) if operator is None else as_operator(operator)
    if T.in_shape != D.in_shape and T.in_shape == (size(D.in_shape),):
        T = T @ _reshaping(D.in_shape, T.in_shape)
    if (T.in_shape, T.out_shape) != (D.in_shape, tuple(getattr(counts, "shape", ()))):
        raise ValueError(
            f"the operator maps shape {T.in_shape} to {T.out_shape}, but shape is {D.in_shape} "
            f"and counts has shape {tuple(getattr(counts, 'shape', ()))}"
        )
    if upper != math.inf:
        upper = checked_number("upper", upper, positive=True)
    F = SeparableSum([KullbackLeibler(counts, background=background), _weighted(weight, L21())])
    return Problem(G=Box(0.0, upper), F=F, K=Stack([T, D]))


def _regularized(
    fidelity: ProxFunction,
    shape: tuple[int, ...],
    weight: float,
    model: str,
    channel_axis: int | None,
    delta: float | None = None,
) -> Problem:
    axes = spatial_axes(shape, channel_axis)
    D = Gradient(shape, axes)
    group = 0 if channel_axis is None else (0, 1 + channel_axis % len(shape))
    penalty = _weighted(weight, GroupHuber(delta, group) if model == "huber" else L21(group))
    if model != "tgv":
        return Problem(G=fidelity, F=penalty, K=D)
    K = BlockOperator([[D, -Identity(D.out_shape)], [None, SymmetrizedGradient(shape, axes)]])
    return Problem(G=SeparableSum([fidelity, Zero()]), F=SeparableSum([penalty, 2 * penalty]), K=K)


def _range(image: Array) -> float:
    xp = namespace(image)
    parts = (xp.real(image), xp.imag(image)) if is_complex(image) else (image,)
    return math.hypot(*(number(xp.max(part) - xp.min(part)) for part in parts))


def _weighted(weight: float, penalty: ProxFunction) -> ProxFunction:
    return checked_number("weight", weight, positive=True) * penalty


def _reshaping(old: tuple[int, ...], new: tuple[int, ...]) -> FromCallables:
    def reshape(x: Array, shape: tuple[int, ...]) -> Array:
        return namespace(x).reshape(x, shape)

    return FromCallables(lambda x: reshape(x, new), lambda y: reshape(y, old), old, new, norm=1)
