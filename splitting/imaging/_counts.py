"""From a detector's counts to line integrals."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from splitting._core.arrays import from_numpy, is_complex, namespace, to_numpy
from splitting._core.blocks import Array
from splitting.imaging._arguments import with_gaps
from splitting.operators import LinearOperator
from splitting.operators._casts import table_like

_FEWEST_RAYS = 400  # among fewer, the shortest twentieth can be bright by chance


def attenuation(counts: Any, flat: Any, dark: Any = 0.0) -> Array:
    """The line integrals −log((counts − dark)/(flat − dark)), in the shape of the counts.

    The result is NaN where either difference is not positive, or an entry is masked or not finite.
    `tomography` leaves such rays out, and `filtered_backprojection` fills them in.

    Args:
        counts: The detector's readings with the object in the beam.
        flat: Its readings without the object: a number, or an array that broadcasts against the
            counts. Several frames, along the axis of the views or a new first one, are averaged.
        dark: Its readings without the beam, likewise.

    >>> attenuation([[100, 55, 10]], flat=[[90, 90, 90], [110, 110, 110]], dark=10).round(3)
    array([[0.   , 0.693,   nan]])
    """
    counts = _readings("counts", counts)
    xp = namespace(counts)
    with np.errstate(invalid="ignore"):
        flat, dark = _frame("flat", flat, counts), _frame("dark", dark, counts)
        passed, sent = counts - dark, flat - dark
    if not xp.any(sent > 0):
        raise ValueError("flat is nowhere above dark: the arguments are (counts, flat, dark)")
    is_measured = (passed > 0) & (sent > 0) & xp.isfinite(passed) & xp.isfinite(sent)
    passed, sent = (xp.where(is_measured, v, xp.ones_like(v)) for v in (passed, sent))
    return xp.where(is_measured, xp.log(sent / passed), xp.full_like(passed, math.nan))


def _readings(name: str, values: Any) -> Array:
    values, unmasked = with_gaps(name, values)
    if is_complex(values):
        raise TypeError(f"{name} must be real, got dtype {values.dtype}")
    return values if unmasked is None else np.where(unmasked, values, np.nan)


def _frame(name: str, frames: Any, counts: Array) -> Array:
    """The mean frame, in the counts' precision and in a shape that broadcasts to theirs."""
    frames = table_like(_readings(name, frames), counts)
    own, full = tuple(frames.shape), tuple(counts.shape)
    extra = len(own) - len(full)
    misfits = [a for a, n in enumerate(own) if a < extra or n not in (1, full[a - extra])]
    if not misfits:
        return frames
    axis = misfits[0]
    if len(misfits) > 1 or extra < 0 or not own[axis] or (full and axis == len(own) - 1):
        raise ValueError(
            f"{name} has shape {own}, but counts has {full}: they may differ only in the number "
            "of frames"
        )
    return namespace(frames).mean(frames, axis=axis, keepdims=not extra)


def warn_of_raw_counts(sinogram: Array, weights: Any, A: LinearOperator) -> None:
    """Warn if the sinogram is brightest at the rim, as counts are and line integrals are not."""
    weights = weights if isinstance(weights, float) else to_numpy(weights)
    measured = np.broadcast_to(weights, A.out_shape) > 0
    if measured.sum() < _FEWEST_RAYS:
        return
    values = to_numpy(sinogram)[measured]
    ones = from_numpy(np.ones(A.in_shape, values.dtype), sinogram)
    chords = to_numpy(A.apply(ones)).real[measured]
    least, short, usual = np.quantile(chords, [0, 0.05, 0.75])
    if least < 0 or short >= 0.8 * usual:  # no projector, or no ray that passes the object by
        return
    rim, (low, high) = np.median(values[chords <= short]), np.quantile(values, [0.01, 0.99])
    if rim - low > 2 * (high - rim):
        warnings.warn(
            f"sinogram is about {rim:.3g} at the rim of the image and falls to {low:.3g} within, "
            "as raw counts do, but it must hold line integrals: pass "
            "attenuation(counts, flat, dark)",
            stacklevel=3,
        )
