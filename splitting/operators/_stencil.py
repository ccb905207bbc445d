"""Local operators as data, which the compiled runner fuses into its sweeps."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from splitting.operators._base import LinearOperator

MOST_TAPS = 32  # of a product or a filter; beyond that, factors or FFTs are likely to be quicker

Move: TypeAlias = tuple[int, int, int, int]
"""What a tap does along one axis: (axis, shift, start, stop)."""


class Tap(NamedTuple):
    """One term of a stencil: `out[target][i] += weight * x[source][i + shift]`.

    `i` is a pixel of the grid. It shifts along an axis, and the term exists where i's
    coordinate on that axis is in `range(start, length - stop)`. A forward difference with Neumann
    boundary is `Tap(weight=1, shift=1, stop=1)` plus `Tap(weight=-1, stop=1)`. For a term that
    shifts along several axes, `axis`, `shift`, `start` and `stop` are tuples.

    Attributes:
        weight: A real factor, or a real array with one for each pixel `i`.
        target: The component of the output.
        source: The component of the input.
        axis: The axis of the grid along which it shifts.
        shift: How many pixels ahead it reads. The window must keep that inside the grid.
        start: How many pixels the window leaves out at the beginning of the axis.
        stop: How many it leaves out at the end.
    """

    weight: Any
    target: int = 0
    source: int = 0
    axis: Any = 0
    shift: Any = 0
    start: Any = 0
    stop: Any = 0


class Stencil(NamedTuple):
    """A linear operator as a sum of taps over a grid of pixels.

    Attributes:
        grid: The shape that both of the operator's shapes end in. The axes before it count the
            components, in C order, that a tap's `source` and `target` refer to.
        taps: The terms.
    """

    grid: tuple[int, ...]
    taps: tuple[Tap, ...]


def moves(tap: Tap) -> list[Move]:
    """The move along each axis on which the tap has a shift or a window."""
    fields = tap.axis, tap.shift, tap.start, tap.stop
    if not isinstance(tap.axis, tuple):
        return [fields] if any(fields[1:]) else []
    columns = (f if isinstance(f, tuple) else (f,) * len(tap.axis) for f in fields)
    return [move for move in zip(*columns, strict=True) if any(move[1:])]


def stays_inside(tap: Tap, grid: Sequence[int]) -> bool:
    """Whether a tap is well formed for this grid, and reads no pixel outside it."""
    axes = [axis for axis, *_ in moves(tap)]
    fits = np.shape(tap.weight) in ((), tuple(grid)) and len(set(axes)) == len(axes)
    return (
        fits
        and all(0 <= axis < len(grid) for axis in np.atleast_1d(tap.axis))
        and all(start >= max(0, -by) and stop >= max(0, by) for _, by, start, stop in moves(tap))
    )


def windows(tap: Tap, grid: Sequence[int]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The pixels at which a tap exists, and those that it reads."""
    here, there = [slice(None)] * len(grid), [slice(None)] * len(grid)
    for axis, shift, start, stop in moves(tap):
        end = max(grid[axis] - stop, start)
        here[axis], there[axis] = slice(start, end), slice(start + shift, end + shift)
    return tuple(here), tuple(there)


def are_differences(row: Iterable[LinearOperator]) -> bool:
    """Whether a row of blocks compares neighbours on a grid. Its entries then share one unit."""
    stencils = list(map(uniform_stencil, row))
    return all(stencils) and any(tap.shift for s in stencils if s for tap in s.taps)


def uniform_stencil(K: LinearOperator) -> Stencil | None:
    """K's stencil, if its weights are the same at every pixel, so that its rows are alike."""
    stencil = K.stencil()
    return stencil if stencil and not any(np.ndim(t.weight) for t in stencil.taps) else None


def applied(stencil: Stencil, x: Any, out_shape: Sequence[int]) -> Any:
    """The stencil applied to a NumPy array."""
    result = np.zeros(out_shape, x.dtype)
    sources, targets = (a.reshape(-1, *stencil.grid) for a in (x, result))
    for tap in stencil.taps:
        here, there = windows(tap, stencil.grid)
        target, source = targets[tap.target][here], sources[tap.source][there]
        if np.ndim(tap.weight):
            target += tap.weight[here] * source
        elif tap.weight == -1:
            target -= source
        else:
            target += source if tap.weight == 1 else tap.weight * source
    return result


def cropped(
    stencil: Stencil, tile: Sequence[slice], out_shape: Sequence[int]
) -> tuple[Stencil, Any]:
    """A uniform stencil on a tile of its grid, and which of its rows there read nothing outside."""
    grid = tuple(side.stop - side.start for side in tile)
    is_whole = np.ones((*out_shape[: -len(grid)], *grid), bool)
    taps = []
    for tap in stencil.taps:
        own, inside = [], []
        for axis, by, start, stop in moves(tap):
            start, stop = start - tile[axis].start, stop - (stencil.grid[axis] - tile[axis].stop)
            own.append((axis, 0, max(start, 0), max(stop, 0)))
            inside.append((axis, by, max(start, -by, 0), max(stop, by, 0)))
        taps.append(tap_along(inside, tap.weight, tap.target, tap.source))
        is_cut = np.zeros(grid, bool)
        is_cut[windows(tap_along(own, 0.0), grid)[0]] = True
        is_cut[windows(taps[-1], grid)[0]] = False
        is_whole.reshape(-1, *grid)[tap.target] &= ~is_cut
    return merged(grid, taps), is_whole


def scaled(stencil: Stencil, factor: float) -> Stencil:
    taps = (tap._replace(weight=factor * tap.weight) for tap in stencil.taps)
    return Stencil(stencil.grid, tuple(taps))


def transposed(stencil: Stencil) -> Stencil:
    taps = []
    for tap in stencil.taps:
        back = [(axis, -by, start + by, stop - by) for axis, by, start, stop in moves(tap)]
        weight = _read_at(tap.weight, back)
        taps.append(tap_along(back, weight, tap.source, tap.target))
    return Stencil(stencil.grid, tuple(taps))


def tap_along(per_axis: Sequence[Move], weight: Any, target: int = 0, source: int = 0) -> Tap:
    """The tap with these `moves`."""
    per_axis = [move for move in per_axis if any(move[1:])] or [(0, 0, 0, 0)]
    fields = zip(*per_axis, strict=True) if len(per_axis) > 1 else per_axis[0]
    return Tap(weight, target, source, *fields)


def stencil_sum(stencils: Sequence[Stencil]) -> Stencil | None:
    """The stencil of a sum."""
    if not (alike := _on_one_grid(stencils)):
        return None
    return merged(alike[0].grid, (tap for stencil in alike for tap in stencil.taps))


def composed(outer: Stencil, inner: Stencil) -> Stencil | None:
    """The stencil of a product; None if it has more than `MOST_TAPS`."""
    if not (alike := _on_one_grid([outer, inner])):
        return None
    outer, inner = alike
    taps = []
    for a, b in itertools.product(outer.taps, inner.taps):
        if a.source != b.target:
            continue
        per_axis = {move[0]: move for move in moves(a)}
        for axis, shift, start, stop in moves(b):
            _, by, first, last = per_axis.get(axis, (axis, 0, 0, 0))
            per_axis[axis] = axis, by + shift, max(first, start - by), max(last, stop + by)
        weight = a.weight * _read_at(b.weight, moves(a))
        taps.append(tap_along(sorted(per_axis.values()), weight, a.target, b.source))
    product = merged(outer.grid, taps)
    return product if len(product.taps) <= MOST_TAPS else None


def merged(grid: tuple[int, ...], taps: Iterable[Tap]) -> Stencil:
    """A stencil with one tap for those that differ only in weight, and none with empty windows."""
    weights: dict[Tap, Any] = {}
    for tap in taps:
        if all(start + stop < grid[axis] for axis, _, start, stop in moves(tap)):
            place = tap_along(sorted(moves(tap)), 0.0, tap.target, tap.source)
            weights[place] = weights[place] + tap.weight if place in weights else tap.weight
    kept = (tap._replace(weight=w) for tap, w in weights.items() if np.ndim(w) or w)
    return Stencil(grid, tuple(kept))


def schur_bound(stencil: Stencil) -> float:
    """An upper bound on the norm: the geometric mean of bounds on the row and the column sums."""
    rows: dict[int, float] = defaultdict(float)
    columns: dict[int, float] = defaultdict(float)
    for tap in stencil.taps:
        largest = float(np.max(np.abs(tap.weight)))
        rows[tap.target] += largest
        columns[tap.source] += largest
    return math.sqrt(max(rows.values(), default=0.0) * max(columns.values(), default=0.0))


def _read_at(weight: Any, per_axis: Sequence[Move]) -> Any:
    """The weight of the pixel that these moves lead to."""
    for axis, shift, _, _ in per_axis if np.ndim(weight) else ():
        weight = np.roll(weight, -shift, axis) if shift else weight
    return weight


def _on_one_grid(stencils: Sequence[Stencil]) -> list[Stencil] | None:
    """The same operators on the shortest of their grids, with the axes before it as components."""
    grid = tuple(min(stencils, key=lambda stencil: len(stencil.grid)).grid)
    result = []
    for stencil in stencils:
        extra = len(stencil.grid) - len(grid)
        count = math.prod(stencil.grid[:extra])
        if tuple(stencil.grid[extra:]) != grid or count > MOST_TAPS:
            return None
        if any(axis < extra for tap in stencil.taps for axis, *_ in moves(tap)):
            return None
        taps = (
            tap_along(
                [(axis - extra, shift, start, stop) for axis, shift, start, stop in moves(t)],
                t.weight[index] if np.ndim(t.weight) else t.weight,
                t.target * count + k,
                t.source * count + k,
            )
            for t in stencil.taps
            for k, index in enumerate(np.ndindex(*stencil.grid[:extra]))
        )
        result.append(Stencil(grid, tuple(taps)))
    return result
