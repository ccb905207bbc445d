"""The Radon transform at four angles."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided

from splitting._core.arrays import device, namespace
from splitting._core.blocks import Array, Vector
from splitting.operators._axes import array_shape
from splitting.operators._checked import CheckedOperator


class Radon(CheckedOperator):
    """The sums of an m×n image along its rows, columns, diagonals and antidiagonals.

    The output is one vector of 3(m + n) − 2 rays in that order. Pixel (i, j) lies on diagonal
    j − i + m − 1 and on antidiagonal i + j. For other angles, use `XRay`.

    Args:
        shape: The image's shape, (m, n).

    >>> Radon((2, 2)) @ [[1, 2], [3, 4]]
    array([3., 7., 4., 6., 3., 5., 2., 1., 5., 4.])
    """

    def __init__(self, shape: Sequence[int]) -> None:
        shape = array_shape(shape)
        if len(shape) != 2:
            raise ValueError(f"shape must have two axes, got {shape}")
        super().__init__(shape, 3 * sum(shape) - 2)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        xp = namespace(x)
        return xp.concat([xp.sum(x, axis=1), xp.sum(x, axis=0), *_slanted_sums(x)])

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        m, n = self.in_shape
        split = 2 * (m + n) - 1
        diagonals = namespace(y).flip(_hankel(y[m + n : split], m, n), axis=0)
        x = diagonals + _hankel(y[split:], m, n)
        x += y[:m][:, None]
        x += y[m : m + n]
        return x

    def _norm(self, template: Vector | None) -> float:
        # K*K has no negative entry, so for any v > 0 its largest eigenvalue lies between the least
        # and the greatest entry of K*Kv/v (Collatz and Wielandt). The power method closes in on it.
        v = np.ones(self.in_shape)
        for _ in range(100):
            image = self.adjoint(self.apply(v))
            ratios = image / v
            upper = float(ratios.max())
            if upper - ratios.min() <= 1e-9 * upper:
                break
            v = image / upper
        return math.sqrt(upper)


def _slanted_sums(x: Array) -> tuple[Array, Array]:
    """The sums along diagonals and along antidiagonals.

    Put m zeros before each row and flatten. Reading that back in rows that are one entry longer,
    or shorter, shears the image so that its diagonals, or antidiagonals, become columns.
    """
    xp = namespace(x)
    m, n = x.shape
    if m > n:  # the padding grows as m²
        diagonals, antidiagonals = _slanted_sums(x.T)
        return xp.flip(diagonals), antidiagonals
    width = m + n
    if xp is np:
        padded = np.zeros((m + 1, width), x.dtype)
        padded[:m, m:] = x
    else:
        zeros = xp.zeros((m + 1, n), dtype=x.dtype, device=device(x))
        padded = xp.concat([zeros[:, :m], xp.concat([x, zeros[:1, :]])], axis=1)
    flat = xp.reshape(padded, (-1,))
    longer = xp.reshape(flat[1 : 1 + m * (width + 1)], (m, width + 1))[:, : width - 1]
    shorter = xp.reshape(flat[m : m * width], (m, width - 1))
    return xp.sum(longer, axis=0), xp.sum(shorter, axis=0)


def _hankel(y: Array, m: int, n: int) -> Array:
    """The m×n matrix with entries y[i + j]."""
    xp = namespace(y)
    if xp is np:
        return as_strided(y, (m, n), y.strides * 2, writeable=False)
    if m > n:
        return _hankel(y, n, m).T
    repeated = xp.tile(y, (m + 1,))
    return xp.reshape(repeated[: m * (m + n)], (m, m + n))[:, :n]
