"""Convolution, with periodic, zero or reflected edges."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from splitting._core.arrays import as_float, epsilon, is_complex, namespace, slack, to_numpy, widen
from splitting._core.blocks import Array, Vector
from splitting._core.caching import Memo, is_traced
from splitting.operators._axes import array_shape, checked_axes
from splitting.operators._casts import table_like
from splitting.operators._catalogue.filters import Actions, Filter
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram
from splitting.operators._norm import MARGIN, estimate_norm
from splitting.operators._stencil import MOST_TAPS, Move, Stencil, Tap, merged, tap_along

_WIDEST_STENCIL = 9  # the widest kernel that is also offered as a stencil
# On an axis that is this many kernels long, zero edges take at most 4 % off the periodic ‖K‖², as a
# windowed sinusoid shows. An estimate, with its margin of 4 %, would be no tighter.
_LONG_AXIS_IN_KERNELS = 8
_POWER_STEPS = 6


class Convolution(CheckedOperator):
    """(Kx)[i] = Σⱼ kernel[j]·x[i + c − j], where c = kernel.shape // 2 is the kernel's centre.

    The output has the shape of x, and is real if x and the kernel are. It is computed by the FFT,
    by the DCT, or, for an outer product of short filters, axis by axis: whichever costs least.

    Args:
        kernel: A real or complex array with one axis for each of `axes`.
        shape: The shape of x.
        axes: The axes to convolve along; all by default.
        boundary: How x continues: "circular" (periodically), "zero", or "reflect" (mirrored about
            its edges, c b a | a b c, as in `scipy.ndimage.convolve`). The norm and the prox of
            `LeastSquares` are exact if it is circular, and if it reflects and the kernel is
            symmetric along each axis.

    >>> Convolution([1, 2, 3], 4, boundary="zero") @ [1, 0, 0, 1]
    array([2., 3., 1., 2.])
    """

    def __init__(
        self,
        kernel: Any,
        shape: int | Sequence[int],
        axes: int | Sequence[int] | None = None,
        *,
        boundary: Literal["circular", "zero", "reflect"] = "circular",
    ) -> None:
        shape = array_shape(shape)
        super().__init__(shape, shape)
        self.kernel, self.boundary = self._take("kernel", kernel, live=True), boundary
        self.axes = checked_axes(axes, shape)
        widths = tuple(getattr(self.kernel, "shape", ()))
        lengths = tuple(shape[axis] for axis in self.axes)
        if len(widths) != len(self.axes):
            raise ValueError(
                f"kernel has shape {widths}, but needs one axis for each of the axes {self.axes} "
                f"of the shape {shape}"
            )
        if boundary not in ("circular", "zero", "reflect"):
            raise ValueError(f"boundary must be 'circular', 'zero' or 'reflect', got {boundary!r}")
        if boundary == "circular" and any(k > n for n, k in zip(lengths, widths, strict=True)):
            raise ValueError(f"kernel has shape {widths}, longer than the period {lengths}")
        self._actions, self._grams = Memo(self.kernel), Memo(self.kernel)

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return self._actions_for(x).apply(x)

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return self._actions_for(y).adjoint(y)

    def apply_gram(self, x: Vector) -> Vector:
        x = self._input(x)
        return self._actions_for(x).gram(x)

    @property
    def _filter(self) -> Filter:
        return Filter(self.kernel, self.in_shape, self.axes, self.boundary)

    def _actions_for(self, x: Array) -> Actions:
        return self._actions.get(x, lambda x: self._filter.cheapest(x))

    def gram_structure(self) -> Gram | None:
        return self._grams.get(as_float(self.kernel), self._diagonalised)

    cogram_structure = gram_structure

    def _diagonalised(self, kernel: Array) -> Gram | None:
        rounding = epsilon(kernel) + slack(widen(kernel))
        if self.boundary == "circular":
            return Gram(self._filter.power(), self.axes, rounding=rounding)
        # A traced kernel's derivative is asked for in directions that are not symmetric.
        if self.boundary == "zero" or is_traced(kernel):
            return None
        if not self._filter.is_symmetric(epsilon(kernel)):
            return None
        eigenvalues = table_like(abs(self._filter.cosine_gains()) ** 2, widen(kernel))
        return Gram(eigenvalues, self.axes, rounding=rounding, transform="dct")

    def _norm(self, template: Vector | None) -> float:
        if gram := self.gram_structure():
            return math.sqrt(gram.highest)
        kernel = widen(to_numpy(as_float(self.kernel)))
        lengths = np.take(self.in_shape, self.axes)
        is_long = (lengths >= _LONG_AXIS_IN_KERNELS * (np.array(kernel.shape) - 1)).all()
        if self.boundary == "zero":  # K is a corner of the circular convolution
            ceiling, is_tight = math.sqrt(Gram(self._filter.power()).highest), is_long
        else:
            ceiling = _reflected_bound(abs(kernel), lengths)
            is_tight = is_long and abs(kernel.sum()) >= (1 - MARGIN / 2) * abs(kernel).sum()
        return ceiling if is_tight else estimate_norm(self, template, ceiling=ceiling)

    def stencil(self) -> Stencil | None:
        """The taps of a small real kernel."""
        kernel = self.kernel
        if namespace(kernel) is not np or is_complex(kernel) or max(kernel.shape) > _WIDEST_STENCIL:
            return None
        if np.count_nonzero(kernel) > MOST_TAPS:
            return None
        taps: list[Tap] = []
        for index in np.argwhere(kernel):
            shifts = zip(self.axes, (np.array(kernel.shape) // 2 - index).tolist(), strict=True)
            per_axis = [_with_boundary(a, by, self.in_shape[a], self.boundary) for a, by in shifts]
            taps += (
                tap_along(w, float(kernel[tuple(index)])) for w in itertools.product(*per_axis)
            )
        stencil = merged(self.in_shape, taps)
        return stencil if len(stencil.taps) <= 2 * MOST_TAPS else None


def _reflected_bound(kernel: Array, lengths: Array) -> float:
    """A bound on the norm of a reflected convolution with a non-negative kernel.

    K*K has no negative entry, so for v > 0 the greatest entry of K*Kv/v bounds its eigenvalues
    (Collatz and Wielandt), and the power method brings that down. From a constant v, a step changes
    only a kernel's width more at each edge, so a small image shows all the ratios of a large one.
    """
    if not (mass := float(kernel.sum())):
        return 0.0
    v = np.ones(np.minimum(lengths, (2 * _POWER_STEPS + 1) * np.array(kernel.shape)))
    gram = Filter(kernel / mass, v.shape, tuple(range(v.ndim)), "reflect").cheapest(v).gram
    for _ in range(_POWER_STEPS):
        image = gram(v)
        # A share of the old v keeps the pixels that K does not read far above the rounding.
        ratio, v = float((image / v).max()), image + v / 4
    return mass * math.sqrt(ratio * (1 + 1e-9))


def _with_boundary(axis: int, shift: int, n: int, boundary: str) -> Iterator[Move]:
    """A tap's move where it reads inside an axis of n pixels, and its moves at the boundary."""
    yield axis, shift, max(-shift, 0), max(shift, 0)
    if boundary == "circular" and shift:
        around = shift - n if shift > 0 else shift + n
        yield axis, around, max(-around, 0), max(around, 0)
    elif boundary == "reflect":
        for i in range(max(n - shift, 0), n) if shift > 0 else range(min(-shift, n)):
            turn = (i + shift) % (2 * n)
            yield axis, min(turn, 2 * n - 1 - turn) - i, i, n - 1 - i
