"""Bounds on a solution that a problem implies, as a total-variation problem does."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from splitting._core.arrays import is_complex, zeros
from splitting._core.blocks import Vector, is_product
from splitting._measures.entries import LONG_STEP, largest, wide
from splitting._problem import Problem
from splitting._problem.domains import flat_entries
from splitting.functions import Box, ProxFunction
from splitting.operators import Stencil, Tap
from splitting.operators._stencil import uniform_stencil


def confined(problem: Problem, x: Vector) -> ProxFunction | None:
    """G on a box that holds a solution; None if no such box is known.

    Let every entry's own term be least somewhere in an interval. Clipping x to that interval raises
    no such term, and shortens every difference, so it does not raise a penalty on their sizes.
    """
    G, F, K = problem.G, problem.F, problem.K
    if problem.E or F is None or K is None or problem._layout.ranks > 1:
        return None
    if is_product(K.in_shape) or is_product(K.out_shape) or is_complex(x) or G.coupled_axes != ():
        return None
    if not (isinstance(x, np.ndarray) and _takes_differences(uniform_stencil(K))):
        return None
    if not (F.is_absolute and G.has_exact_prox):
        return None
    origin = wide(zeros(K.in_shape, x))
    least = G.prox(origin, LONG_STEP)[~flat_entries(G, origin)]
    if not least.size or not np.isfinite(least).all():
        return None
    margin = 1e-11 * largest(abs(least))
    lower, upper = float(least.min()) - margin, float(least.max()) + margin
    # Where a prox does not lead outward, a convex function does not fall outward.
    if np.any(G.prox(origin + lower, LONG_STEP) < lower):
        return None
    if np.any(G.prox(origin + upper, LONG_STEP) > upper):
        return None
    box = G + Box(lower, upper)
    return box if box.has_prox and box.has_exact_prox else None


def _takes_differences(stencil: Stencil | None) -> bool:
    """Whether each entry of the result is a multiple of the difference of two entries, or zero."""
    if stencil is None:
        return False
    rows: dict[int, list[Tap]] = defaultdict(list)
    for tap in stencil.taps:
        rows[tap.target].append(tap)
    return all(_are_pairs(taps, stencil.grid) for taps in rows.values())


def _are_pairs(taps: list[Tap], grid: tuple[int, ...]) -> bool:
    if len({(tap.axis, abs(tap.weight)) for tap in taps}) > 1 or isinstance(taps[0].axis, tuple):
        return False
    length = grid[taps[0].axis]
    counts = np.zeros((2, length), int)
    for tap in taps:
        counts[int(tap.weight > 0), tap.start : length - tap.stop] += 1
    return bool(np.all(counts[0] == counts[1]) and counts.max() <= 1)
