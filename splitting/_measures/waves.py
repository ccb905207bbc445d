"""A residual on a grid, taken up wave by wave in the basis that diagonalises the stencils."""

from __future__ import annotations

import math

from splitting._core.arrays import inner, like, namespace, total
from splitting._core.blocks import Array
from splitting._core.slabs import updated
from splitting._linalg.bases import basis
from splitting._measures.entries import count
from splitting.operators import Gram
from splitting.operators._casts import table_like


def divided(r: Array, grams: list[Gram], shift: float = 0.0) -> Array:
    """The pseudo-inverse of shift + Σ grams, times r, which is overwritten."""
    if grams[0].is_scalar:
        r /= shift + sum(gram.eigenvalues for gram in grams)
        return r
    grams = [gram._replace(eigenvalues=table_like(gram.eigenvalues, r)) for gram in grams]
    analyse, synthesise, _ = basis(grams[0], r, overwrite=True)

    def quotient(spectrum: Array, *tables: Array) -> Array:
        d = sum(tables, shift)
        return spectrum / namespace(spectrum).where(d > 0, d, math.inf)

    return synthesise(updated(quotient, analyse(r), *(basis(gram, r)[2] for gram in grams)))


def shared_evenly(r: Array, w: Array, grams: list[Gram]) -> tuple[Array, float]:
    """r less what G would take of it if its weights w were even, and Σδ²/w for G's change."""
    z, costs = divided(1.0 * r, grams, total(w) / count(w)), []

    def less(r: Array, z: Array, w: Array) -> Array:
        change = z * like(w, z)
        costs.append(inner(change, z))
        return r - change

    return updated(less, r, z, w), sum(costs)
