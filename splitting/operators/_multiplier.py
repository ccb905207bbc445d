"""Real weights on a spectrum, applied with no more transforms than they need."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splitting._core.arrays import dtype_like
from splitting._core.blocks import Array
from splitting.operators._axes import along
from splitting.operators._transforms import even_part, half_of, inverse_transform, transform

# To pick lines out and put them back costs about a quarter of their transforms.
_PICKED_UP_TO = 0.75


class _Stage(NamedTuple):
    """The transform along one axis, and the frequencies that go on to the next; None for all."""

    axis: int
    length: int
    half: bool
    picked: Array | None


class Multiplier:
    """x ↦ F⁻¹(weights·Fx), for NumPy arrays of one shape and precision.

    The transform goes one axis at a time. It skips an axis along which the weights are constant,
    the lines whose weights are all zero, and the lines that hold padding alone.

    Args:
        weights: Real, with an axis for each of x's. Where they are longer than x, it is padded
            with zeros, and the result is cropped.
        axes: The axes of the transform.
        x: An array of the kind to act on.
        real: Whether x is real and only the real part of the result is wanted.
    """

    def __init__(
        self, weights: Array, axes: Sequence[int], x: Array, *, real: bool = False
    ) -> None:
        for axis in range(x.ndim):
            if (weights == (first := weights[along(axis, slice(1))])).all():
                weights = first
        lengths = {axis: weights.shape[axis] for axis in sorted(axes) if weights.shape[axis] > 1}
        halved = [max(lengths)] if real and lengths else []
        if halved:
            weights = half_of(even_part(weights.astype(float), tuple(lengths)), *halved)
        used = {axis: _in_use(weights, axis) for axis in lengths}
        # The axis that drops the most lines goes first, after the one that needs real input.
        order = sorted(lengths, key=lambda axis: (axis not in halved, used[axis].mean()))
        self._stages = []
        for axis in order:
            drops_lines = axis != order[-1] and used[axis].mean() <= _PICKED_UP_TO
            picked = np.flatnonzero(used[axis]) if drops_lines else None
            weights = weights if picked is None else weights.take(picked, axis)
            self._stages.append(_Stage(axis, lengths[axis], axis in halved, picked))
        # NumPy would otherwise cast real weights to complex at each use.
        dtype = dtype_like(x, complex_=bool(order) or not real)
        self._table = np.ascontiguousarray(weights / math.prod(lengths.values()), dtype)

    def __call__(self, x: Array) -> Array:
        if not self._stages:
            return x * self._table
        z = x
        for axis, length, half, picked in self._stages:
            z = transform(z, (axis,), half=half, lengths=(length,), overwrite=z is not x)
            z = z if picked is None else z.take(picked, axis)
        z *= self._table
        for axis, length, half, picked in reversed(self._stages):
            if picked is not None:
                z = _put_back(z, picked, axis, length // 2 + 1 if half else length)
            z = inverse_transform(z, (axis,), half=half, lengths=(length,), norm="forward")
            z = z[along(axis, slice(x.shape[axis]))]
        return np.ascontiguousarray(z)


def _in_use(weights: Array, axis: int) -> Array:
    """Which frequencies of an axis have a weight other than zero."""
    return weights.any(axis=tuple(other for other in range(weights.ndim) if other != axis))


def _put_back(lines: Array, places: Array, axis: int, length: int) -> Array:
    whole = np.zeros((*lines.shape[:axis], length, *lines.shape[axis + 1 :]), lines.dtype)
    whole[along(axis, places)] = lines
    return whole
