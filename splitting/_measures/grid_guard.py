"""The price of `guard` on a large grid, in a few arrays and with no iteration.

Any change of the dual variables that takes up r gives an upper bound. This one uses the stencils
of K whose Gram a transform diagonalises, such as a gradient. What they cannot reach, the mean of
r, is left to the other terms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from splitting._core.arrays import epsilon, inner, like, namespace, number, widen, zeros_like
from splitting._core.blocks import Array, Vector, leaves
from splitting._core.slabs import updated
from splitting._linalg.bases import basis
from splitting._measures.entries import count
from splitting._measures.mobility import SECANT_SHARE, rescaling
from splitting._measures.route import Route, Taker
from splitting._problem.evaluation import Evaluation, smooth_summands
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Mix, Part, Sums, evaluate, whole
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction, Zero
from splitting.operators import Gram, LinearOperator
from splitting.operators._casts import table_like

_MOST_ITERATIONS = 30  # for the means, of which there is one for each channel or image of a batch


@dataclass(frozen=True)
class GridPricing:
    """Prices this process's residuals at one point. Costs are twice the price until the end."""

    at: Evaluation
    sums: Sums
    route: Route
    magnitude: float

    @property
    def may_share_with_G(self) -> bool:
        """Whether G holds some entries and not others, as data with gaps do."""
        G, (taker, *others) = self.at.problem.G, self.route.takers
        form = G.quadratic_form()
        is_uneven = getattr(form, "ndim", 0) and not isinstance(form, LinearOperator)
        has_walls = self.route.has_free_edges and G.is_indicator and not G.is_finite
        return bool(is_uneven or has_walls) and not (others or taker.convexity)

    def price(self, r: Vector, *, with_G: bool = False) -> float | None:
        """An upper bound on the price of r, which is overwritten; None if there is none.

        As in `guard`, it is the greater of the quadratic cost and the linear one.
        `with_G` lets G take the slow waves, which cost a gradient most.
        """
        rest, cost, linear = leaves(r), 0.0, 0.0
        entries, x, y = self.route.K.block_entries() or {}, leaves(self.at.x), leaves(self.at.y)
        del r
        while rest:
            part, taker = rest.pop(), self.route.takers[j := len(rest)]
            if taker.convexity:
                cost += self.sums.norm(whole(part)) ** 2 / taker.convexity
                continue
            norms = {i: self.sums.norm(whole(y[i])) for i in taker.grams}
            if not all(norms.values()):
                return None
            grams = [g.times(self._weight(norms[i])) for i in norms for g in taker.grams[i]]
            if with_G:
                part, spent = self._shared_with_G(part, grams)
                cost += spent
            if taker.mean_axes:
                if not self.route.has_free_edges:
                    linear = max(linear, _cost_of_flattening(part, x[j], taker.mean_axes))
                slopes = {i: norm / math.sqrt(count(y[i])) for i, norm in norms.items()}
                pull = sum(entries[i, j].norm_bound() * slope for i, slope in slopes.items())
                if (taken := self._without_means(part, taker, pull)) is None:
                    return None
                part, cost = taken[0], cost + taken[1]
                if any(h.quadratic_form() is None and not h.is_indicator for h, *_ in self._others):
                    # The means change that term's weight too. This bounds it, by Cauchy-Schwarz.
                    linear = max(linear, math.sqrt(taken[1] * self.magnitude))
            z = _divided(part, grams)
            for i, norm in norms.items():
                row = {k: Link(entries[i, k]) for k in range(j + 1) if (i, k) in entries}
                change = self.sums.image(row[j], [Part(self._weight(norm), z)])
                argument = [p for k, A in row.items() for p in self.sums.image(A, whole(x[k]))]
                costs = self._costs(change, argument, y[i], norm)
                cost, linear = cost + costs[0], max(linear, costs[1])
                for k in row.keys() - {j}:
                    rest[k] -= entries[i, k].adjoint(evaluate(change))
        return max(cost / 2, linear)

    def _weight(self, norm_of_y: float) -> float:
        """A row's, whose argument may move as far as would use up the objective."""
        return SECANT_SHARE * norm_of_y**2 / self.magnitude

    def _costs(self, change: Mix, argument: Mix, y: Array, norm: float) -> tuple[float, float]:
        """The quadratic and the linear cost of a change of one row's y, which has this norm."""
        sums, slope = self.sums, norm / math.sqrt(count(y))
        cost = sums.norm(change) ** 2 / self._weight(norm)
        cost += sums.weighted_square(change, argument) / (SECANT_SHARE * slope)  # all may be error
        linear = self.magnitude * rescaling(sums.inner(change, whole(y)), norm**2)
        if self.route.has_free_edges:
            linear = max(linear, sums.pairing(Zero(), change, argument).size)
        return cost, linear

    def _shared_with_G(self, r: Array, grams: list[Gram]) -> tuple[Array, float]:
        """r less what G would take of it if its weights were even, and the cost of that."""
        w, xp = self._weights(self.at.problem.G, r=r), namespace(r)
        mean = float(xp.sum(w, dtype=widen(r[(slice(1),) * r.ndim].real).dtype)) / count(w)
        z, costs = _divided(1.0 * r, grams, mean), []

        def less(r: Array, z: Array, w: Array) -> Array:
            change = z * like(w, z)
            costs.append(inner(change, z))
            return r - change

        return updated(less, r, z, w), sum(costs)

    def _without_means(self, r: Array, taker: Taker, pull: float) -> tuple[Array, float] | None:
        """r once the terms off the route have taken up its means, to rounding, and their cost."""
        xp, axes = namespace(r), taker.mean_axes
        pixels = math.prod(r.shape[axis] for axis in axes)
        terms, dtype = self._other_terms(r), widen(r[(slice(1),) * r.ndim]).dtype
        direction, previous, cost = 0.0, math.inf, 0.0
        for _ in range(_MOST_ITERATIONS):  # conjugate gradients, among constants
            mean = xp.sum(r, axis=axes, dtype=dtype, keepdims=True) / pixels
            size = math.sqrt((current := inner(mean, mean)) / count(mean)) / (4 * epsilon(r))
            if size <= pull:
                return r, cost
            direction, previous = mean + direction * (current / previous), current
            image = _curved(terms, xp.broadcast_to(like(direction, r), r.shape))
            curvature = inner(direction, xp.sum(image, axis=axes, dtype=dtype, keepdims=True))
            if not curvature > 0:
                return None
            length = current * pixels / curvature
            image *= length
            r -= image
            cost += length**2 * curvature
            del image
        return None

    @property
    def _others(self) -> list[tuple[ProxFunction, LinearOperator | None, Array]]:
        """The rows of K off the route with their duals, the summands of E, and G."""
        problem, K = self.at.problem, self.route.K
        assert problem.F is not None
        losses, y = leaf_functions(problem.F, K.out_shape) or [], leaves(self.at.y)
        rows = [
            (losses[i], A, y[i])
            for (i, _), A in (K.block_entries() or {}).items()
            if i not in self.route.takers[0].grams
        ]
        smooth = [(h, A, None) for h, A in smooth_summands(problem.E)]
        return [*rows, *smooth, (problem.G, None, None)]

    def _other_terms(self, r: Array) -> list[tuple[LinearOperator | None, Any]]:
        """A and w of A* diag(w) A, for each of the others that has a weight."""
        terms = [(A, self._weights(h, A, dual, r=r)) for h, A, dual in self._others]
        return [(A, w) for A, w in terms if not (isinstance(w, float) and w == 0)]

    def _weights(
        self, h: ProxFunction, A: LinearOperator | None = None, dual: Array = None, *, r: Array
    ) -> Any:
        """A term's curvature if it is a quadratic, and else what its slopes stand for."""
        if (w := h.quadratic_form()) is not None:
            return w
        at = self.at
        if h is at.problem.G:
            w = updated(_beyond_rounding, self.sums.stored([*at.force, Part(-1.0, r)]), r)
        else:
            w = abs(h.gradient(A.apply(at.x) if A else at.x) if dual is None else dual)
        return updated(lambda a: a * a * (SECANT_SHARE * count(w) / self.magnitude), w)


def _cost_of_flattening(r: Array, x: Array, axes: tuple[int, ...]) -> float:
    """Σ|⟨r, x − its mean⟩| over the images of a batch, since each may lose its edges to another."""
    xp, dtype = namespace(r), widen(r[(slice(1),) * r.ndim]).dtype
    lines = xp.expand_dims(xp.vecdot(r, x, axis=axes[-1] % r.ndim - r.ndim), axis=axes[-1])
    product, of_r, of_x = (xp.sum(a, axis=axes, dtype=dtype) for a in (lines, r, x))
    return number(xp.sum(abs(xp.real(product - xp.conj(of_r) * of_x * (count(of_x) / count(x))))))


def _beyond_rounding(slope: Array, r: Array) -> Array:
    """Where G has no slope, force − r leaves rounding errors, which must not count as one."""
    return namespace(slope).where(abs(slope) > 1e-3 * abs(r), abs(slope), 0.0)


def _divided(r: Array, grams: list[Gram], shift: float = 0.0) -> Array:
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


def _curved(terms: list[tuple[LinearOperator | None, Any]], v: Array) -> Array:
    """Σ A* diag(w) Av, in a new array."""
    total = None
    for A, w in terms:
        if A is None and not isinstance(w, LinearOperator):
            total = zeros_like(v) if total is None else total
            total = updated(lambda t, a, b: t + a * like(b, a), total, v, w)
            continue
        # An operator may need an array of its own, and may return one that it keeps.
        if A is not None and isinstance(w, float):
            image = A.apply_gram(1.0 * v) * w
        else:
            image = 1.0 * v if A is None else A.apply(1.0 * v)
            image = w.apply(image) if isinstance(w, LinearOperator) else image * like(w, v)
            image = 1.0 * (image if A is None else A.adjoint(image))
        total = image if total is None else total + image
        del image
    return zeros_like(v) if total is None else total
