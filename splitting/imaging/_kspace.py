"""Checks that the data of an MRI scan are laid out as the models expect."""

from __future__ import annotations

import math
import warnings

import numpy as np

from splitting._core.blocks import Array

Lengths = tuple[int, ...]

_LOW_FREQUENCY = 1 / 8  # in cycles per pixel; an image has most of its power below this frequency
_SUSPECT_RATIO = 10  # a layout is doubted if another puts this much more power at low frequencies
_IF_FIRST = "If they are first, pass np.broadcast_to(mask, kspace.shape[1:]) for the mask"
_IF_LAST = "np.moveaxis(kspace, -1, 0) and np.moveaxis(sensitivities, -1, 0)"


def require_coils_first(kspace: Lengths, mask: Lengths, sensitivities: Lengths) -> None:
    for name, shape in [("kspace", kspace), ("sensitivities", sensitivities)]:
        if len(shape) != len(mask) + 1:
            raise ValueError(
                f"{name} has shape {shape} and mask has shape {mask}, but both need the image's "
                f"axes, and only {name} one for the coils"
            )
        if not _fits(mask, shape[1:]):
            advice = _IF_LAST if kspace == sensitivities else f"np.moveaxis({name}, -1, 0)"
            raise ValueError(
                f"{name} has shape {shape}, but needs the coils on its first axis and then the "
                f"mask's shape {mask}{f': pass {advice}' if _fits(mask, shape[:-1]) else ''}"
            )
    if kspace != sensitivities:
        is_last = (*kspace[1:], kspace[0]) == sensitivities
        raise ValueError(
            f"kspace has shape {kspace}, but sensitivities has shape {sensitivities}"
            + (": pass np.moveaxis(sensitivities, -1, 0)" if is_last else "")
        )
    if _may_have_coils_last(kspace, mask) and mask[0] > 1:  # as many coils as the image has rows
        raise ValueError(
            f"kspace has shape {kspace}, which fits the mask {mask} with the coils at either end. "
            f"If they are last, pass {_IF_LAST}. {_IF_FIRST}"
        )


def require_coils_first_off_the_grid(
    samples: Lengths, points: Lengths, sensitivities: Lengths
) -> None:
    if samples[1:] != points[:-1]:
        advice = ""
        if samples[1:] == points[1:]:
            advice = ": pass np.moveaxis(points, 0, -1)"
        elif samples[:-1] == points[:-1]:
            advice = ": pass np.moveaxis(samples, -1, 0)"
        raise ValueError(
            f"samples has shape {samples} and points has shape {points}, but samples needs the "
            f"coils and then the axes of points, whose last holds the coordinates{advice}"
        )
    if len(sensitivities) != 1 + points[-1] or sensitivities[0] != samples[0]:
        is_last = len(sensitivities) == 1 + points[-1] and sensitivities[-1] == samples[0]
        raise ValueError(
            f"sensitivities has shape {sensitivities}, but needs the {samples[0]} coils of samples "
            f"and then an axis for each of the {points[-1]} coordinates of points"
            + (": pass np.moveaxis(sensitivities, -1, 0)" if is_last else "")
        )


def warn_of_another_layout(moduli: Array, mask: Lengths, *, centered: bool) -> None:
    """Warn if the power is not where the stated layout has the low frequencies."""
    power = (moduli / (moduli.max() or 1)) ** 2
    if _may_have_coils_last(power.shape, mask) and len(power) >= 1 / _LOW_FREQUENCY:
        first = power.reshape(len(power), -1).sum(axis=1)
        low = max(_at_corners_and_middle(first))
        if low > _SUSPECT_RATIO * (first.sum() - low):
            warnings.warn(
                f"kspace of shape {power.shape} seems to have frequencies on its first axis. If "
                f"the coils are last, pass {_IF_LAST}. {_IF_FIRST}",
                stacklevel=3,
            )
            return
    corners, middle = _at_corners_and_middle(power.sum(axis=0))
    stated, other = (middle, corners) if centered else (corners, middle)
    if math.prod(power.shape[1:]) >= 64 and other > _SUSPECT_RATIO * stated:
        warnings.warn(
            f"kspace seems to have zero frequency {'first' if centered else 'in the middle'}: "
            f"pass centered={not centered}. To apply np.fft.{'' if centered else 'i'}fftshift "
            "instead would move the image off its maps",
            stacklevel=3,
        )


def _at_corners_and_middle(power: Array) -> tuple[float, float]:
    low = np.ix_(*(np.flatnonzero(abs(np.fft.fftfreq(n)) <= _LOW_FREQUENCY) for n in power.shape))
    return power[low].sum(), np.fft.ifftshift(power)[low].sum()


def _fits(mask: Lengths, image: Lengths) -> bool:
    return all(m in (1, n) for m, n in zip(mask, image, strict=True))


def _may_have_coils_last(kspace: Lengths, mask: Lengths) -> bool:
    """A mask of lines can fit in both orders, and coils tend to be fewer than pixels."""
    return _fits(mask, kspace[:-1]) and kspace[-1] < kspace[0]
