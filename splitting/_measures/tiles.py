"""A residual on a grid, brought to the pixels that G holds by a way that avoids the edges.

A transform spreads the change of y evenly, and across an edge its cost is linear. Weights that
fall at the edges need an iteration, whose arrays stay small if it takes one tile at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import inner, like, norm
from splitting._core.blocks import Array
from splitting._linalg.iterative import conjugate_gradients
from splitting._measures.entries import quotient
from splitting.operators import LinearOperator, Stencil
from splitting.operators._stencil import applied, cropped, transposed

_ENTRIES = 1 << 14  # of a tile, at most
_EDGE_FROM = 0.04  # of the usual difference
_ACCURACY, _MOST_ITERATIONS = 0.03, 60  # the transform takes what they leave


class Tile(NamedTuple):
    """Its index, the change of y and Dx on it, and Σδ²/w of G's change."""

    place: tuple[Any, ...]
    change: Array
    argument: Array
    cost_of_G: float


def taken_by_tiles(
    r: Array, D: LinearOperator, x: Array, hold: Array, weight: float, length: float
) -> Iterator[Tile]:
    """Subtract from r what G and the differences D take of it, tile by tile.

    Args:
        r: The residual, in NumPy.
        D: An operator with a uniform stencil.
        x: The point.
        hold: G's weights.
        weight: That of a difference where x is flat.
        length: The usual size of a difference.
    """
    stencil, hold = D.stencil(), np.broadcast_to(hold, r.shape)
    assert stencil is not None
    pixels = _ENTRIES * math.prod(stencil.grid) // r.size
    for tile in _tiles(tuple(slice(0, n) for n in stencil.grid), max(pixels, 1)):
        place = (..., *tile)
        if (held := like(hold[place], r)).any():
            here, is_whole = cropped(stencil, tile, D.out_shape)
            argument = applied(here, np.ascontiguousarray(x[place]), is_whole.shape)
            w = is_whole * (weight / (1 + abs(argument) / (_EDGE_FROM * length)))
            change, cost = _taken(r[place], here, w, held)
            yield Tile(place, change, argument, cost)


def _taken(r: Array, D: Stencil, w: Array, held: Array) -> tuple[Array, float]:
    """wDz and G's cost, where (D*wD + held)z is roughly r, and is subtracted from it."""
    back = transposed(D)
    squares = back._replace(taps=tuple(tap._replace(weight=tap.weight**2) for tap in back.taps))
    scale = quotient(1.0, applied(squares, w, r.shape) + held)

    def product(z: Array) -> Array:
        return applied(back, w * applied(D, z, w.shape), r.shape) + held * z

    target = _ACCURACY * norm(r)
    z = conjugate_gradients(product, r.copy(), target, _MOST_ITERATIONS, None, scale.__mul__).x
    r -= product(z)
    return w * applied(D, z, w.shape), inner(held * z, z)


def _tiles(box: tuple[slice, ...], pixels: int) -> Iterator[tuple[slice, ...]]:
    """Halve the longest side until no part has more than so many pixels."""
    sides = [side.stop - side.start for side in box]
    if math.prod(sides) <= pixels:
        yield box
        return
    axis = sides.index(max(sides))
    middle = box[axis].start + sides[axis] // 2
    for half in slice(box[axis].start, middle), slice(middle, box[axis].stop):
        yield from _tiles((*box[:axis], half, *box[axis + 1 :]), pixels)
