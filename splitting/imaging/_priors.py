"""The axes of an image, and the regularisers on it."""

from __future__ import annotations

from typing import Any

from splitting._core.arrays import as_float, is_array, namespace
from splitting._core.blocks import Array
from splitting._core.validation import checked_count, checked_data
from splitting.functions import L21, GroupHuber, ProxFunction, SeparableSum, Zero
from splitting.operators import BlockOperator, Gradient, Identity, SymmetrizedGradient
from splitting.operators._axes import array_shape
from splitting.operators._casts import table_like


class Grid:
    """An image's shape, with each axis one of space, of the channels or of a batch."""

    def __init__(
        self,
        shape: Any,
        spacing: Any = 1.0,
        channel_axis: int | None = None,
        batch_axis: int | None = None,
    ) -> None:
        self.shape = array_shape(shape)
        self.channel = self._axis("channel_axis", channel_axis)
        self.batch = self._axis("batch_axis", batch_axis)
        self.axes = tuple(a for a in range(len(self.shape)) if a not in (self.channel, self.batch))
        if not self.axes or (self.channel is not None and self.channel == self.batch):
            raise ValueError(
                f"channel_axis is {channel_axis} and batch_axis is {batch_axis}, but they must "
                f"differ and leave an axis of the shape {self.shape} for space"
            )
        self.gradient = Gradient(self.shape, self.axes, spacing=spacing)

    def _axis(self, name: str, axis: int | None) -> int | None:
        ndim = len(self.shape)
        if axis is not None and checked_count(name, axis, least=-ndim) >= ndim:
            raise ValueError(f"{name} is {axis}, but the image has shape {self.shape}")
        return None if axis is None else axis % ndim

    def spread(self, name: str, array: Array, *, channels: bool = True) -> Array:
        """An array in the image's shape, or in that without the channel axis.

        It may come without the channel or batch axis, and with length 1 along any axis.
        """
        xp, given = namespace(array), tuple(array.shape)
        axes = [a for a in range(len(self.shape)) if channels or a != self.channel]
        full = [self.shape[a] for a in axes]
        for absent in [(), (self.channel,), (self.batch,), (self.channel, self.batch)]:
            present = [a for a in axes if a not in absent]
            if len(present) == len(given):
                sizes = dict(zip(present, given, strict=True))
                if all(n in (1, self.shape[a]) for a, n in sizes.items()):
                    array = xp.reshape(array, tuple(sizes.get(a, 1) for a in axes))
                    return xp.broadcast_to(array, tuple(full))
        what = "image has" if channels or self.channel is None else "the pixels have"
        raise ValueError(f"{name} has shape {given}, but {what} shape {tuple(full)}")


def lengths(grid: Grid, weight: Any, data: Array) -> ProxFunction:
    """Σ weight·‖g‖ over the pixels of a gradient g. The weight takes the data's precision."""
    return L21(_group(grid), weight=_weight(grid, weight, data))


def huber_lengths(grid: Grid, weight: Any, data: Array, delta: float) -> ProxFunction:
    """The same, but a length below δ costs its square over 2δ."""
    return GroupHuber(delta, _group(grid), weight=_weight(grid, weight, data))


def total_variation(grid: Grid, weight: Any, data: Array) -> ProxFunction:
    return lengths(grid, weight, data) @ grid.gradient


def regularized(
    fidelity: ProxFunction, grid: Grid, weight: Any, data: Array, model: str
) -> ProxFunction:
    """fidelity(x) + weight·TV(x); or for "tgv", fidelity(x) + weight·(‖∇x − v‖ + 2‖Ev‖)."""
    if model != "tgv":
        return fidelity + total_variation(grid, weight, data)
    D, norm = grid.gradient, lengths(grid, weight, data)
    E = SymmetrizedGradient(grid.shape, grid.axes, spacing=D.spacing)
    K = BlockOperator([[D, -Identity(D.out_shape)], [None, E]])
    return SeparableSum([fidelity, Zero()]) + SeparableSum([norm, 2 * norm]) @ K


def _group(grid: Grid) -> int | tuple[int, int]:
    """The axes of a gradient that one pixel's norm runs over: directions and channels."""
    return 0 if grid.channel is None else (0, 1 + grid.channel)


def _weight(grid: Grid, weight: Any, data: Array) -> Any:
    weight = checked_data("weight", weight, nonnegative=True)
    if not is_array(weight) or not weight.ndim:
        return weight
    return grid.spread("weight", table_like(weight, as_float(data)), channels=False)
