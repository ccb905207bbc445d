"""Who takes up each leaf of a residual on a grid: G, or stencils that a transform inverts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splitting._core.arrays import namespace, random_like, slack, to_numpy, zeros_like
from splitting._core.blocks import Array, Vector, is_product, size
from splitting._measures.means import Curvature, at_frequency_zero, curved
from splitting._measures.mobility import is_a_square
from splitting._problem import Problem
from splitting._problem.evaluation import smooth_summands
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Sums
from splitting.functions import ProxFunction
from splitting.functions._base import Summand
from splitting.operators import Gram, LinearOperator
from splitting.operators._axes import along
from splitting.operators._gram import gram_sum
from splitting.operators._stencil import are_differences

_GAP_BELOW = 0.01  # of the mean curvature of the data terms


class Taker(NamedTuple):
    """For one leaf: G if it is strongly convex there, and else some rows of K.

    Attributes:
        grams: For each row, summands of its block's Gram. All are in one basis.
        mean_axes: The axes of the constants that the rows do not see, if there are any.
    """

    convexity: float
    grams: dict[int, list[Gram]]
    mean_axes: tuple[int, ...] = ()


class Route(NamedTuple):
    """A taker for each leaf. Under MPI each rank takes up its own part of the residual.

    Attributes:
        K: The rows of the problem's K that read this process's entries alone.
        other_rows: The function and the operator of each row that no taker uses.
        share: This process's share of the entries.
        has_free_edges: Whether any edge may change and meet no curvature.
        edges_at_gaps: If not, for each row of differences, those beside a pixel that the data miss.
    """

    takers: list[Taker]
    K: LinearOperator
    other_rows: dict[int, tuple[ProxFunction, LinearOperator | None]]
    share: float
    has_free_edges: bool
    edges_at_gaps: dict[int, Array]


def route_on_a_grid(problem: Problem, x: Vector, *, past_G: bool = False) -> Route | None:
    """The route, if each leaf has a taker that passes nothing on to a later leaf.

    `past_G` asks for the other route of an image that G would take: the one by its differences.
    """
    layout = problem._layout
    K = problem.K and layout.within(problem.K)
    if K is None or problem.F is None or (problem.E and layout.ranks > 1):
        return None
    own = leaf_functions(problem.G, K.in_shape) or []
    losses = leaf_functions(problem.F, K.out_shape) or []
    convexities = [float(g.strong_convexity) for g in own]
    if past_G:
        convexities = [0.0] if any(convexities) and not is_product(K.in_shape) else []
    takers, entries = _takers(convexities, losses, K) or [], size(K.in_shape)
    if layout.largest([float(not takers)])[0]:
        return None
    operators = {i: A for (i, _), A in (K.block_entries() or {}).items()}
    rows = {i: (f, operators.get(i)) for i, f in enumerate(losses)}
    terms = [*((g, None) for g in own), *rows.values()]
    summands = [(h, B @ A if A and B else B or A) for f, A in terms for h, B in f.summands()]
    squares = [] if is_product(K.in_shape) else _holders([*summands, *smooth_summands(problem.E)])
    are_free = bool(layout.largest([float(not squares)])[0])
    differences = {i: operators[i] for taker in takers for i in taker.grams}
    others = {i: row for i, row in rows.items() if i not in differences}
    share = entries / layout.sums(Sums())[0].totals([entries])[0]
    at_gaps = {} if are_free else _edges_at_gaps(differences, squares, x)
    return Route(takers, K, others, share, are_free, at_gaps)


class _Square(NamedTuple):
    """A term's Hessian, and its operator's Gram if it has one."""

    hessian: Curvature
    gram: Gram | None

    @property
    def mixes_pixels(self) -> bool:
        return self.hessian.operator is not None and (self.gram is None or bool(self.gram.axes))

    @property
    def surely_sees_every_pixel(self) -> bool:
        """Whether the Gram shows it, at frequency zero."""
        is_number = isinstance(self.hessian.weight, int | float)
        if self.gram is None or not self.gram.axes or not is_number:
            return False
        mean = to_numpy(self.gram.eigenvalues).mean()
        return bool(at_frequency_zero(self.gram).min() > _GAP_BELOW * mean)


def _holders(terms: Sequence[Summand]) -> list[_Square]:
    """The squares, if they hold the edges: one must mix the pixels, as a blur or a scanner does.

    There are none beside two terms that are linear in places, since those may balance.
    """
    found = [Curvature(h, A, h.quadratic_form()) for h, A in terms if is_a_square(h)]
    if sum(not h.is_indicator for h, _ in terms) - len(found) > 1:
        return []
    squares = [_Square(t, t.operator.gram_structure() if t.operator else None) for t in found]
    return squares if any(square.mixes_pixels for square in squares) else []


def _edges_at_gaps(
    differences: dict[int, LinearOperator], squares: list[_Square], x: Array
) -> dict[int, Array]:
    """The squares' Hessian gives 0 at a pixel that they miss, whatever it is applied to.

    A pixel that is taken for a gap though it is none only makes the guard stricter.
    """
    if any(square.surely_sees_every_pixel for square in squares):
        return {}
    xp = namespace(x)
    seen = abs(curved([square.hessian for square in squares], zeros_like(x) + 1.0))
    is_gap = seen <= _GAP_BELOW * xp.mean(seen)
    if not xp.any(is_gap):
        return {}
    marks = xp.where(is_gap, random_like(seen, np.random.default_rng(0)), 0.0)
    return {i: D.apply(marks) != 0 for i, D in differences.items()}


def _takers(
    convexities: Sequence[float], losses: Sequence[ProxFunction], K: LinearOperator
) -> list[Taker] | None:
    if not (convexities and losses and (entries := K.block_entries())):
        return None
    grams: list[dict[int, Gram]] = [{} for _ in convexities]
    for i, f in enumerate(losses):
        blocks = {j: A for (row, j), A in entries.items() if row == i}
        is_needed = f.is_finite and are_differences(blocks.values())
        if is_needed and not convexities[j := max(blocks)] and (gram := blocks[j].gram_structure()):
            grams[j][i] = gram
    takers = []
    for convexity, rows in zip(convexities, grams, strict=True):
        taker = Taker(convexity, {}) if convexity else _by_rows(rows)
        if taker is None or (taker.mean_axes and is_product(K.in_shape)):
            return None
        takers.append(taker)
    return takers


def _by_rows(rows: dict[int, Gram]) -> Taker | None:
    total = gram_sum(rows.values()) if len(rows) != 1 else next(iter(rows.values()))
    if total is None or not total.highest:
        return None
    if not total.lowest:
        d = to_numpy(total.eigenvalues)
        pixels = math.prod(d.shape[axis] for axis in total.axes)
        if not total.axes or d.size - np.count_nonzero(d) != d.size // pixels:
            return None
    if len(rows) > 1:
        rows = {i: gram_sum([gram, total.times(0.0)]) or total for i, gram in rows.items()}
    grams = {i: _by_axis(gram) for i, gram in rows.items()}
    return Taker(0.0, grams, () if total.lowest else total.axes)


def _by_axis(gram: Gram) -> list[Gram]:
    """One line for each axis if the table is their sum, as a Laplacian's is; else the table."""
    if gram.is_scalar:
        return [gram]
    d = to_numpy(gram.eigenvalues)
    corner = d[(slice(1),) * d.ndim]
    lines = [d[tuple(slice(None if a == b else 1) for b in range(d.ndim))] for a in range(d.ndim)]
    lines = [lines[0].copy(), *(line - corner for line in lines[1:])]
    rest = sum(lines[1:], np.zeros_like(corner))
    for k in range(0, len(d), step := max(len(d) // 8, 1)):
        rows = along(0, slice(k, k + step))
        if (abs(d[rows] - lines[0][rows] - rest) > slack(d) * d[rows]).any():
            return [gram._replace(eigenvalues=d)]
    return [gram._replace(eigenvalues=line) for line in lines]
