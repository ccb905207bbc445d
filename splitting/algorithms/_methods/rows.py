"""A problem as a list of terms h(Σ Aⱼxⱼ), for the methods that place each term by its cost."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

from splitting._core.blocks import Shape, is_product
from splitting._problem import Problem
from splitting._problem.evaluation import smooth_summands
from splitting.engine._leaves import leaf_functions
from splitting.functions import ProxFunction, SeparableSum, Zero
from splitting.functions._base import Summand
from splitting.operators import BlockOperator, LinearOperator, Stack, ZeroOperator


class Row(NamedTuple):
    """h(Σ Aⱼxⱼ), which has one array as its argument.

    Attributes:
        entries: The Aⱼ, by leaf of x.
        leaf: Its leaf of the problem's y; None for a term of G or of E.
    """

    function: ProxFunction
    entries: dict[int, LinearOperator]
    leaf: int | None = None

    @property
    def is_local(self) -> bool:
        """Whether it is made of stencils, and so costs about as much as a copy."""
        return all(A.stencil() for A in self.entries.values())

    def operator(self, shape: Shape) -> LinearOperator:
        if not is_product(shape):
            return self.entries[0]
        return Stack([self._entry(j, leaf).H for j, leaf in enumerate(shape)]).H

    def _entry(self, j: int, leaf: Shape) -> LinearOperator:
        out_shape = next(iter(self.entries.values())).out_shape
        return self.entries.get(j) or ZeroOperator(leaf, out_shape)


class Rows(NamedTuple):
    """min G(x) + Σ rows + Σ smooth, where G holds no smooth term that has an operator."""

    G: ProxFunction
    rows: list[Row]
    smooth: list[Summand]


def rows_of(problem: Problem) -> Rows | None:
    """The terms, if x is an array or a row of arrays and F separates into its leaves."""
    F, K, shape = problem.F, problem.K, problem._shape
    if shape is None or (is_product(shape) and any(map(is_product, shape))):
        return None
    rows, smooth = list[Row](), list[Summand]()
    if F and K:
        entries, functions = K.block_entries(), leaf_functions(F, K.out_shape)
        if not entries or not functions or len({i for i, _ in entries}) < len(functions):
            return None
        rows += [Row(f, _row(entries, i), i) for i, f in enumerate(functions)]
    for h, A in smooth_summands(problem.E):
        entries = A.block_entries() if A and not is_product(A.out_shape) else None
        rows += [Row(h, _row(entries, 0))] if entries else []
        smooth += [] if entries else [(h, A)]
    G, parts = problem.G, leaf_functions(problem.G, shape) or []
    rests = [_without_operators(g, j, rows) for j, g in enumerate(parts)]
    if any(map(operator.is_not, rests, parts)):
        G = SeparableSum(rests) if is_product(shape) else rests[0]
    return Rows(G, rows, smooth)


def stacked(rows: Sequence[Row], shape: Shape) -> tuple[ProxFunction, LinearOperator]:
    """The F and K of some rows, with a block for each."""
    F = SeparableSum([row.function for row in rows])
    if not is_product(shape):
        return F, Stack([row.entries[0] for row in rows])
    grid = [[row.entries.get(j) for j in range(len(shape))] for row in rows]
    for j, leaf in enumerate(shape):
        if not any(j in row.entries for row in rows):
            grid[0][j] = rows[0]._entry(j, leaf)
    return F, BlockOperator(grid)


def _row(entries: dict[tuple[int, int], LinearOperator], i: int) -> dict[int, LinearOperator]:
    return {j: A for (row, j), A in entries.items() if row == i}


def _without_operators(g: ProxFunction, j: int, rows: list[Row]) -> ProxFunction:
    """A leaf's part of G, less its smooth terms with an operator, which join the rows."""
    summands = g.summands()
    moved = [(h, A) for h, A in summands if A and h.has_gradient and h.smoothness < math.inf]
    rest = [h for h, A in summands if A is None]
    if not moved or len(moved) + len(rest) < len(summands):
        return g
    total = functools.reduce(operator.add, rest or [Zero()])
    if any(is_product(A.out_shape) for _, A in moved) or not total.has_prox:
        return g
    rows += [Row(h, {j: A}) for h, A in moved]
    return total
