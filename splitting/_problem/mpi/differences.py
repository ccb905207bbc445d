"""Differences as a stencil inside each shard, plus the terms that cross the cuts.

The sweeps then fuse the stencil, and a product sends one plane across each cut.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpi4py import MPI
from pylops_mpi import MPIFirstDerivative, MPIGradient

from splitting._core.blocks import Array, is_product
from splitting._problem.mpi.layout import Ranks, side_channel
from splitting._problem.mpi.operator import DistributedOperator, Local
from splitting._problem.mpi.spaces import Components, Shard
from splitting.operators import Gradient, LinearOperator, Stencil, Tap
from splitting.operators._stencil import applied, transposed

# The weights by shift. A kind is zero wherever one of its shifts leaves the array.
_KINDS = {
    "forward": {1: 1.0, 0: -1.0},
    "backward": {0: 1.0, -1: -1.0},
    "centered": {1: 0.5, -1: -0.5},
}


def sharded_differences(K: Any, layout: Ranks) -> LinearOperator | None:
    """A candidate for K, which the caller must hold to a probe; None on all ranks or on none."""
    comm, grid, out_shape = K.base_comm, layout.primal.shape, layout.dual.shape
    if type(K) not in (MPIGradient, MPIFirstDerivative) or K.kind not in _KINDS:
        return None
    spacings = np.atleast_1d(K.sampling) * np.ones(len(K.dims) if type(K) is MPIGradient else 1)
    expected = (len(spacings), *grid) if type(K) is MPIGradient else grid
    fits = not is_product(out_shape) and out_shape == expected and len(grid) == len(K.dims)
    if not all(comm.allgather(fits and min(grid) >= 2)):
        return None
    return _Differences(layout, K.kind, dict(enumerate(spacings)))


def sharded_gradient(own: Gradient, primal: Shard) -> DistributedOperator:
    """The gradient of the whole array, with the axes and spacing of a shard's own."""
    layout = Ranks(primal.comm, primal, Components([primal] * len(own.axes)))
    if 0 not in own.axes:
        return Local(own, layout)
    return _Gradient(Gradient(primal.whole_shape, own.axes, own.spacing), layout)


class _Differences(DistributedOperator, keep_facts=True):
    """The sum of `_Inside` and `_Across`. The first of the spacings' axes is the cut one."""

    _derived = ("_inside", "_across")

    def __init__(self, layout: Ranks, kind: str, spacings: dict[int, float]) -> None:
        super().__init__(layout)
        weights, grid = _KINDS[kind], self.in_shape
        start, stop = int(-1 in weights), int(1 in weights)
        is_first, is_last = layout.rank == 0, layout.rank == layout.ranks - 1
        taps = [
            Tap(weight / float(spacing), component, 0, axis, shift, start, stop)
            for component, (axis, spacing) in enumerate(spacings.items())
            for shift, weight in weights.items()
        ]
        crossing = {tap.shift: tap.weight for tap in taps if tap.axis == 0 and tap.shift}
        # At a cut, a tap skips only the plane that it would read from the neighbour.
        for k, tap in enumerate(taps[: len(weights)]):
            taps[k] = tap._replace(
                start=start if is_first else max(-tap.shift, 0),
                stop=stop if is_last else max(tap.shift, 0),
            )
        self._spacings = spacings if kind == "forward" else {}
        self._inside = _Inside(Stencil(grid, tuple(taps)), self.out_shape)
        self._across = _Across(crossing, grid, self.out_shape, side_channel(layout.primal.comm))

    def apply(self, x: Array) -> Array:
        return self._across.add_to(self._inside.apply(x), x, 1)

    def adjoint(self, y: Array) -> Array:
        return self._across.add_to(self._inside.adjoint(y), y, -1)

    @property
    def _within(self) -> LinearOperator | None:
        if self.out_shape != (len(self._spacings), *self.in_shape):
            return None
        return Gradient(self.in_shape, tuple(self._spacings), tuple(self._spacings.values()))

    def _summands(self) -> tuple[LinearOperator, ...]:
        return self._inside, self._across


class _Gradient(_Differences):
    is_tested = True

    def __init__(self, whole: Gradient, layout: Ranks) -> None:
        super().__init__(layout, "forward", dict(zip(whole.axes, whole.spacing, strict=True)))
        self._whole = whole

    def norm_bound(self) -> float:
        return self._whole.norm_bound()

    def __repr__(self) -> str:
        return f"Sharded({self._whole!r})"


class _Inside(LinearOperator):
    def __init__(self, stencil: Stencil, out_shape: Any) -> None:
        super().__init__(stencil.grid, out_shape)
        self._stencil = stencil

    def apply(self, x: Array) -> Array:
        return applied(self._stencil, x, self.out_shape)

    def adjoint(self, y: Array) -> Array:
        return applied(transposed(self._stencil), y, self.in_shape)

    def stencil(self) -> Stencil:
        return self._stencil


class _Across(LinearOperator):
    """The terms of the first component that read a neighbour's plane.

    Its results are zero but for their outer planes, and are overwritten by the next call.
    """

    def __init__(self, weights: dict[int, float], grid: Any, out_shape: Any, comm: Any) -> None:
        super().__init__(grid, out_shape)
        self._weights, self._comm = weights, comm
        self._results: dict[Any, Array] = {}

    def apply(self, x: Array) -> Array:
        return self.add_to(self._zero(self.out_shape, x, 1), x, 1)

    def adjoint(self, y: Array) -> Array:
        return self.add_to(self._zero(self.in_shape, y, -1), y, -1)

    def add_to(self, result: Array, source: Array, direction: int) -> Array:
        """Add the image of the source, under the adjoint if the direction is −1."""
        comm, given, planes = self._comm, self._planes(source), self._planes(result)
        for shift, weight in self._weights.items():
            way = shift * direction
            ranks = comm.rank - way, comm.rank + way
            reader, owner = (r if 0 <= r < comm.size else MPI.PROC_NULL for r in ranks)
            received = np.zeros_like(given[0])
            comm.Sendrecv(weight * given[0 if way > 0 else -1], reader, 0, received, owner)
            planes[-1 if way > 0 else 0] += received
        return result

    def _zero(self, shape: Any, source: Array, direction: int) -> Array:
        key = direction, source.dtype
        if key not in self._results:
            self._results[key] = np.zeros(shape, source.dtype)
        self._planes(self._results[key])[[0, -1]] = 0
        return self._results[key]

    def _planes(self, array: Array) -> Array:
        """Those of the first component, each flat."""
        return array.reshape(-1, self.in_shape[0], math.prod(self.in_shape[1:]))[0]
