"""Local operators as data, which the compiled runner fuses into its sweeps."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting.operators._axes import along

_MOST_TAPS = 32  # of a product; beyond that its factors in turn are likely to be quicker


class Tap(NamedTuple):
    """One term of a stencil: `out[target][i] += weight * x[source][i + shift]`.

    `i` is a pixel of the grid. The shift is along one axis, and the term exists where i's
    coordinate on that axis is in `range(start, length - stop)`. A forward difference with Neumann
    boundary is `Tap(weight=1, shift=1, stop=1)` plus `Tap(weight=-1, stop=1)`.

    Attributes:
        weight: A real factor.
        target: The component of the output.
        source: The component of the input.
        axis: The axis of the grid along which it shifts.
        shift: How many pixels ahead it reads. The window must keep that inside the grid.
        start: How many pixels the window leaves out at the beginning of the axis.
        stop: How many it leaves out at the end.
    """

    weight: float
    target: int = 0
    source: int = 0
    axis: int = 0
    shift: int = 0
    start: int = 0
    stop: int = 0


class Stencil(NamedTuple):
    """A linear operator as a sum of taps over a grid of pixels.

    Attributes:
        grid: The shape that both of the operator's shapes end in. The axes before it count the
            components, in C order, that a tap's `source` and `target` refer to.
        taps: The terms.
    """

    grid: tuple[int, ...]
    taps: tuple[Tap, ...]


def applied(stencil: Stencil, x: Any, out_shape: Sequence[int]) -> Any:
    """The image of a NumPy array."""
    result = np.zeros(out_shape, x.dtype)
    sources, targets = (a.reshape(-1, *stencil.grid) for a in (x, result))
    for tap in stencil.taps:
        first, last = tap.start, stencil.grid[tap.axis] - tap.stop
        here, there = (along(tap.axis, slice(first + s, last + s)) for s in (0, tap.shift))
        targets[tap.target][here] += tap.weight * sources[tap.source][there]
    return result


def scaled(stencil: Stencil, factor: float) -> Stencil:
    taps = (tap._replace(weight=factor * tap.weight) for tap in stencil.taps)
    return Stencil(stencil.grid, tuple(taps))


def transposed(stencil: Stencil) -> Stencil:
    taps = (
        Tap(t.weight, t.source, t.target, t.axis, -t.shift, t.start + t.shift, t.stop - t.shift)
        for t in stencil.taps
    )
    return Stencil(stencil.grid, tuple(taps))


def stencil_sum(stencils: Sequence[Stencil]) -> Stencil | None:
    """The stencil of a sum."""
    if not (alike := _on_one_grid(stencils)):
        return None
    return merged(alike[0].grid, (tap for stencil in alike for tap in stencil.taps))


def composed(outer: Stencil, inner: Stencil) -> Stencil | None:
    """The stencil of a product; None if a term would look along two axes, or if it is long."""
    if not (alike := _on_one_grid([outer, inner])):
        return None
    outer, inner = alike
    taps = []
    for a, b in itertools.product(outer.taps, inner.taps):
        if a.source != b.target:
            continue
        if a.axis != b.axis and _has_window(a) and _has_window(b):
            return None
        axis = a.axis if _has_window(a) else b.axis
        start, stop = max(a.start, b.start - a.shift), max(a.stop, b.stop + a.shift)
        taps.append(
            Tap(a.weight * b.weight, a.target, b.source, axis, a.shift + b.shift, start, stop)
        )
    product = merged(outer.grid, taps)
    return product if len(product.taps) <= _MOST_TAPS else None


def merged(grid: tuple[int, ...], taps: Iterable[Tap]) -> Stencil:
    """A stencil with one tap for those that differ only in weight, and none with empty windows."""
    weights: dict[Tap, float] = {}
    for tap in taps:
        if tap.start + tap.stop < grid[tap.axis]:
            place = tap._replace(weight=0.0, axis=tap.axis if _has_window(tap) else 0)
            weights[place] = weights.get(place, 0.0) + tap.weight
    return Stencil(grid, tuple(tap._replace(weight=w) for tap, w in weights.items() if w))


def schur_bound(stencil: Stencil) -> float:
    """An upper bound on the norm: the geometric mean of bounds on the row and the column sums."""
    rows: dict[int, float] = defaultdict(float)
    columns: dict[int, float] = defaultdict(float)
    for tap in stencil.taps:
        rows[tap.target] += abs(tap.weight)
        columns[tap.source] += abs(tap.weight)
    return math.sqrt(max(rows.values(), default=0.0) * max(columns.values(), default=0.0))


def _has_window(tap: Tap) -> bool:
    return bool(tap.start or tap.stop)


def _on_one_grid(stencils: Sequence[Stencil]) -> list[Stencil] | None:
    """The same operators on the shortest of their grids, with the axes before it as components."""
    grid = tuple(min(stencils, key=lambda stencil: len(stencil.grid)).grid)
    result = []
    for stencil in stencils:
        extra = len(stencil.grid) - len(grid)
        count = math.prod(stencil.grid[:extra])
        if tuple(stencil.grid[extra:]) != grid or count > _MOST_TAPS:
            return None
        if any(tap.axis < extra and _has_window(tap) for tap in stencil.taps):
            return None
        taps = (
            t._replace(
                target=t.target * count + k,
                source=t.source * count + k,
                axis=max(t.axis - extra, 0),
            )
            for t in stencil.taps
            for k in range(count)
        )
        result.append(Stencil(grid, tuple(taps)))
    return result
