"""The price of `guard` on a large grid, in a few arrays and with no iteration.

Any change of the dual variables that takes up r gives an upper bound. This one uses the stencils
of K whose Gram a transform diagonalises, such as a gradient. What they cannot reach, the mean of
r, is left to the other terms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from splitting._core.arrays import namespace, norm, total
from splitting._core.blocks import Array, Vector, blockwise, leaves
from splitting._core.slabs import updated
from splitting._measures.entries import count, moduli
from splitting._measures.means import Curvature, cost_of_flattening, without_means
from splitting._measures.mobility import SECANT_SHARE, rescaling
from splitting._measures.route import Route
from splitting._measures.tiles import taken_by_tiles
from splitting._measures.waves import divided, shared_evenly
from splitting._problem.evaluation import Evaluation, smooth_summands
from splitting.engine._reductions import Mix, Part, Sums, evaluate, whole
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction, Zero
from splitting.operators import LinearOperator

Sharing: TypeAlias = Literal["none", "evenly", "by tiles"]
"""How G takes its share of r. "evenly" gives it the slow waves, which cost a gradient most."""


class _Cost(NamedTuple):
    """Of a change of the dual variables: Σδ²/w, which is twice a price, and the linear cost."""

    square: float = 0.0
    linear: float = 0.0

    def beside(self, other: _Cost) -> _Cost:
        """With a change of another term."""
        return _Cost(self.square + other.square, max(self.linear, other.linear))

    def then(self, other: _Cost) -> _Cost:
        """With a further change of the same terms, by the triangle inequality."""
        root = math.sqrt(self.square) + math.sqrt(other.square)
        return _Cost(root**2, self.linear + other.linear)


class _Row(NamedTuple):
    """A row of differences at the point.

    Attributes:
        norm: That of its dual variable y.
        weight: That of an entry, whose argument may move as far as would use up the objective.
    """

    y: Array
    norm: float
    weight: float

    @property
    def slope(self) -> float:
        return self.norm / math.sqrt(count(self.y))


@dataclass(frozen=True)
class GridPricing:
    """Prices this process's residuals at one point."""

    at: Evaluation
    sums: Sums
    route: Route
    magnitude: float

    def offers(self, sharing: Sharing) -> bool:
        """G shares if it holds some entries and not others, as data with gaps do."""
        G, (taker, *others) = self.at.problem.G, self.route.takers
        form = G.quadratic_form()
        is_uneven = getattr(form, "ndim", 0) and not isinstance(form, LinearOperator)
        has_walls = self.route.has_free_edges and G.is_indicator and not G.is_finite
        may_share = bool(is_uneven or has_walls) and not (others or taker.convexity)
        if sharing == "by tiles":
            return may_share and self.route.has_free_edges and isinstance(self.at.x, np.ndarray)
        return may_share or sharing == "none"

    def price(self, r: Vector, sharing: Sharing) -> float | None:
        """An upper bound on the price of r, which is overwritten; None if there is none.

        As in `guard`, it is the greater of the quadratic cost and the linear one.
        """
        rest, cost = leaves(r), _Cost()
        del r
        while rest:
            if (taken := self._take_last_leaf(rest, sharing)) is None:
                return None
            cost = cost.beside(taken)
        return max(cost.square / 2, cost.linear)

    def _take_last_leaf(self, rest: list[Array], sharing: Sharing) -> _Cost | None:
        """Remove it from the list. What its rows then add to the earlier leaves is left there."""
        r, taker = rest.pop(), self.route.takers[j := len(rest)]
        if taker.convexity:
            return _Cost(self.sums.norm(whole(r)) ** 2 / taker.convexity)
        rows = {i: self._row(i) for i in taker.grams}
        if not all(row.norm for row in rows.values()):
            return None
        grams = [gram.times(row.weight) for i, row in rows.items() for gram in taker.grams[i]]
        hold = self._curvature_of_G(r) if taker.mean_axes or sharing != "none" else None
        nearby = cost = _Cost()
        if hold and sharing == "by tiles":
            nearby = self._take_by_tiles(r, hold.weight, *next(iter(rows.items())))
        if hold and sharing != "none":
            r, square = shared_evenly(r, hold.weight, grams)
            cost = _Cost(square)
        if hold and taker.mean_axes:
            if (taken := self._take_means(r, rows, [*self._other_curvatures(), hold])) is None:
                return None
            r, cost = taken[0], cost.beside(taken[1])
        del hold
        z = divided(r, grams)
        for i, row in rows.items():
            blocks = {k: A for (place, k), A in self._blocks.items() if place == i}
            change = self.sums.image(Link(blocks[j]), [Part(row.weight, z)])
            cost = cost.beside(self._cost_of_row(i, row, blocks, change))
            for k in blocks.keys() - {j}:
                rest[k] -= blocks[k].adjoint(evaluate(change))
        return nearby.then(cost)

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], LinearOperator]:
        return self.route.K.block_entries() or {}

    def _row(self, i: int) -> _Row:
        length = self.sums.norm(whole(y := leaves(self.at.y)[i]))
        return _Row(y, length, SECANT_SHARE * length**2 / self.magnitude)

    def _cost_of_row(
        self, i: int, row: _Row, blocks: dict[int, LinearOperator], change: Mix
    ) -> _Cost:
        sums, x = self.sums, leaves(self.at.x)
        argument = [p for k, A in blocks.items() for p in sums.image(Link(A), whole(x[k]))]
        cost = self._cost(sums, row, change, argument, row.y)
        if (is_free := self.route.edges_at_gaps.get(i)) is None:
            return cost
        free = sums.stored(argument)
        free = updated(lambda a, keep: namespace(a).where(keep, a, 0.0), free, is_free)
        return cost.beside(_Cost(linear=sums.pairing(Zero(), change, whole(free)).size))

    def _cost(self, sums: Sums, row: _Row, change: Mix, argument: Mix, y: Array) -> _Cost:
        """That of a change of y, which is the row's or a tile of it. All of Dx may be error."""
        square = sums.norm(change) ** 2 / row.weight
        square += sums.weighted_square(change, argument) / (SECANT_SHARE * row.slope)
        linear = self.magnitude * rescaling(sums.inner(change, whole(y)), row.norm**2)
        if self.route.has_free_edges:
            linear = max(linear, sums.pairing(Zero(), change, argument).size)
        return _Cost(square, linear)

    def _take_by_tiles(self, r: Array, hold: Array, i: int, row: _Row) -> _Cost:
        """Let G take most of r, which one row brings to it around the edges."""
        length, costs = SECANT_SHARE * row.slope / row.weight, [_Cost()]
        for tile in taken_by_tiles(r, self._blocks[i, 0], self.at.x, hold, row.weight, length):
            y = row.y[tile.place]
            of_row = self._cost(Sums(), row, whole(tile.change), whole(tile.argument), y)
            costs.append(of_row.beside(_Cost(tile.cost_of_G)))
        return _Cost(*map(sum, zip(*costs, strict=True)))

    def _take_means(
        self, r: Array, rows: dict[int, _Row], terms: list[Curvature]
    ) -> tuple[Array, _Cost] | None:
        """r once the terms off the route have taken up its means, and the cost."""
        axes, linear = self.route.takers[0].mean_axes, 0.0
        if not self.route.has_free_edges:
            linear = cost_of_flattening(r, self.at.x, axes)
        pull = sum(self._blocks[i, 0].norm_bound() * row.slope for i, row in rows.items())
        if (taken := without_means(r, axes, terms, pull)) is None:
            return None
        r, square = taken
        for h, _, w in terms:
            if h.quadratic_form() is None and not h.is_indicator:
                # The means change that term's weight too. This bounds it, by Cauchy-Schwarz.
                linear = max(linear, math.sqrt(square * self.magnitude * _concentration(w)))
        return r, _Cost(square, linear)

    def _curvature_of_G(self, r: Array) -> Curvature:
        def slopes() -> Array:
            return updated(_beyond_rounding, self.sums.stored([*self.at.force, Part(-1.0, r)]), r)

        return self._curvature(self.at.problem.G, None, slopes)

    def _other_curvatures(self) -> Iterator[Curvature]:
        """Those of the rows off the route, and of the summands of E."""
        x, y = self.at.x, leaves(self.at.y)
        for i, (f, A) in self.route.other_rows.items():
            if A:
                yield self._curvature(f, A, partial(abs, y[i]))
        for h, A in smooth_summands(self.at.problem.E):
            yield self._curvature(h, A, partial(_slopes, h, A, x))

    def _curvature(
        self, h: ProxFunction, A: LinearOperator | None, slopes: Callable[[], Vector]
    ) -> Curvature:
        """A term's own if it is a quadratic, and else what its slopes stand for."""
        if (w := h.quadratic_form()) is None:
            factor = SECANT_SHARE * count(w := slopes()) / self.magnitude
            w = blockwise(partial(updated, lambda slope: slope * slope * factor), w)
        return Curvature(h, A, w)


def _slopes(h: ProxFunction, A: LinearOperator | None, x: Array) -> Vector:
    return moduli(h.gradient(A.apply(x) if A else x))


def _concentration(w: Vector) -> float:
    """1 if the weights are even, and n if one entry in n has them all."""
    mass = sum(map(total, leaves(w)))
    return count(w) * (norm(w) / mass) ** 2 if mass else 1.0


def _beyond_rounding(slope: Array, r: Array) -> Array:
    """Where G has no slope, force − r leaves rounding errors, which must not count as one."""
    return namespace(slope).where(abs(slope) > 1e-3 * abs(r), abs(slope), 0.0)
