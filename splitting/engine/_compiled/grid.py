"""How a stage walks an array: which axes it unrolls, and the rows and segments of the rest."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_FEW = 4  # a leading axis this short holds channels, and is unrolled
_MOST_COMPONENTS = 32
_SHORTEST_LINE = 32
_LONGEST_ROW = 4096


class Window(NamedTuple):
    """The pixels whose coordinate on an axis is in `range(start, length - stop)`."""

    axis: int
    start: int
    stop: int


@dataclass(frozen=True)
class Grid:
    """An array's axes: `[:first]` and `[last:]` are unrolled, and a line spans `[line:last]`."""

    shape: tuple[int, ...]
    first: int
    line: int
    last: int

    @property
    def lanes(self) -> int:
        """How many entries of a pixel are interleaved."""
        return math.prod(self.shape[self.last :])

    @property
    def pixels(self) -> int:
        return math.prod(self.shape[self.first : self.last])

    @property
    def components(self) -> list[tuple[int, int]]:
        """The entries of a pixel, as (plane, lane)."""
        planes = math.prod(self.shape[: self.first])
        return [(plane, lane) for plane in range(planes) for lane in range(self.lanes)]

    @property
    def rows_per_line(self) -> int:
        return -(-self.shape[self.line] // _LONGEST_ROW)

    @property
    def rows(self) -> int:
        return math.prod(self.shape[self.first : self.line]) * self.rows_per_line

    @property
    def layout(self) -> tuple[int, ...]:
        """Grids that agree in this have rows that correspond."""
        return self.shape[self.first : self.line + 1]

    def stride(self, axis: int) -> int:
        return math.prod(self.shape[axis + 1 :])

    def reach(self, axis: int, shift: int) -> int:
        """How many rows away a shift along an axis can lead."""
        if axis == self.line:
            return -(-abs(shift) // _LONGEST_ROW) * (self.rows_per_line > 1)
        return abs(shift) * math.prod(self.shape[axis + 1 : self.line]) * self.rows_per_line

    def groups(self, axes: Collection[int]) -> list[list[int]]:
        """The indices into `components` that share a group along the given unrolled axes."""
        unrolled = [*range(self.first), *range(self.last, len(self.shape))]
        groups: dict[tuple[int, ...], list[int]] = {}
        for k, index in enumerate(np.ndindex(*(self.shape[axis] for axis in unrolled))):
            key = tuple(i for axis, i in zip(unrolled, index, strict=True) if axis not in axes)
            groups.setdefault(key, []).append(k)
        return list(groups.values())


def choose_grid(
    shape: tuple[int, ...], unrolled: Collection[int], walked: Collection[int]
) -> Grid | None:
    """A grid that unrolls some axes and walks others; None if there is no such grid."""
    n = len(shape)
    last = n
    while last - 1 in unrolled and last > 1:
        last -= 1
    first = max((axis + 1 for axis in unrolled if axis < last), default=0)
    while first < last - 1 and first not in walked and math.prod(shape[: first + 1]) <= 3 * _FEW:
        if shape[first] > _FEW:
            break
        first += 1
    if first >= last or any(not first <= axis < last for axis in walked):
        return None
    long_enough = [a for a in range(first, last) if math.prod(shape[a:]) >= _SHORTEST_LINE]
    grid = Grid(shape, first, max([first, *walked, *long_enough]), last)
    return grid if math.prod(shape) // grid.pixels <= _MOST_COMPONENTS else None


@functools.lru_cache(maxsize=16)
def segments(grid: Grid, windows: tuple[Window, ...]) -> np.ndarray[Any, Any]:
    """Cut each row where a window begins or ends, so that the inner loops have no branches.

    Entry [row, k] is (first pixel, number of pixels, a bit for each window that it lies outside).
    """
    length, inner = grid.shape[grid.line], math.prod(grid.shape[grid.line + 1 : grid.last])
    along = [w for w in windows if w.axis == grid.line]
    cuts = sorted({0, length, *(w.start for w in along), *(length - w.stop for w in along)})
    starts = _LONGEST_ROW * np.arange(grid.rows_per_line)[:, None]
    edges = np.clip(cuts, starts, np.minimum(starts + _LONGEST_ROW, length))
    lines = np.arange(grid.rows // grid.rows_per_line)[:, None, None]
    first = (lines * length + edges[:, :-1]) * inner
    outside = np.zeros_like(first)
    for bit, (axis, start, stop) in enumerate(windows):
        coordinate = first // math.prod(grid.shape[axis + 1 : grid.last]) % grid.shape[axis]
        outside |= ((coordinate < start) | (coordinate >= grid.shape[axis] - stop)) << bit
    table = np.stack(np.broadcast_arrays(first, np.diff(edges) * inner, outside), axis=-1)
    return np.ascontiguousarray(table.reshape(grid.rows, -1, 3), dtype=np.int64)
