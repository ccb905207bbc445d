"""Local operators as data, which the compiled runner fuses into its sweeps."""

from __future__ import annotations

from typing import NamedTuple


class Tap(NamedTuple):
    """One term of a stencil: `out[target][i] += weight * x[source][i + shift]`.

    `i` is a pixel of the grid. The shift is along one axis, and the term exists where i's
    coordinate on that axis is in `range(start, length - stop)`. A forward difference with Neumann
    boundary is `Tap(weight=1, shift=1, stop=1)` plus `Tap(weight=-1, stop=1)`.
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

    Both of the operator's shapes end in `grid`. The axes before it count the components, in C
    order, that a tap's `source` and `target` refer to.
    """

    grid: tuple[int, ...]
    taps: tuple[Tap, ...]


def scaled(stencil: Stencil, factor: float) -> Stencil:
    taps = (tap._replace(weight=factor * tap.weight) for tap in stencil.taps)
    return Stencil(stencil.grid, tuple(taps))


def transposed(stencil: Stencil) -> Stencil:
    taps = (
        Tap(t.weight, t.source, t.target, t.axis, -t.shift, t.start + t.shift, t.stop - t.shift)
        for t in stencil.taps
    )
    return Stencil(stencil.grid, tuple(taps))
