"""How freely each entry of a term's dual variable can change, and at what cost to the gap.

A change δ in a dual entry costs δ²/2c where the function has the curvature c. Where it has none,
it costs |δ|ℓ if the entry's argument may still move by ℓ. A weight w stands for the cost δ²/2w.

The kinks of a penalty on very many entries act together like a curvature. But some moves cross
none, as a plateau's or one between nearly parallel columns, and their cost is linear in δ.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from splitting._core import thresholds
from splitting._core.arrays import epsilon, namespace, total, zeros_like
from splitting._core.blocks import Array, Vector, assemble, leaves
from splitting._measures.entries import count, larger, largest, quotient, smaller
from splitting._measures.terms import Term
from splitting._problem.domains import is_entrywise, walls
from splitting.engine._reductions import value
from splitting.functions import ProxFunction
from splitting.operators import LinearOperator
from splitting.operators._stencil import are_differences

SECANT_SHARE = 0.25
"""Of a penalty's slope over its argument's size, the part that counts as its curvature."""


class Share(NamedTuple):
    """The error allowed, and the objective's size, each over the number of entries."""

    error: float
    objective: float


def weights(
    term: Term,
    dual: Vector,
    travel: Vector,
    room: Callable[[], Vector],
    share: Share,
    secant: float,
) -> Vector:
    """The weight of each entry.

    Args:
        term: The term.
        dual: Its dual variable.
        travel: How far each entry of its argument has moved lately.
        room: Gives how far each can be expected to move, which takes passes.
        share: An entry's shares.
        secant: `SECANT_SHARE`, or 0 for a change that is to cross no kink.
    """
    rows = zip(term.parts, leaves(term.point), leaves(dual), leaves(travel), strict=True)
    result = []
    for k, (h, a, y, way) in enumerate(rows):
        is_stencil = _is_stencil(term, k)
        by_entry = h is not None and h.coupled_axes == () and not is_stencil
        slope = abs(y) if h is None else larger(abs(y), _nearby_slope(term, h, a, y, way, share))
        usual, way = (slope, way) if by_entry else (term.typical(slope), term.typical(way))
        # Over this length, the entry's slope would use up its share of the objective.
        length = quotient(share.objective, usual, otherwise=math.inf)
        if h and not h.is_finite and is_entrywise(h, a):
            lower, upper = walls(h, a) or (a, a)
            length = smaller(length, larger(smaller(a - lower, upper - a), leaves(room())[k]))
        elif not (by_entry or is_stencil):
            # One entry's steep slope leaves another free to move far, as along a plane.
            own_length = quotient(share.objective, slope, otherwise=math.inf)
            length = larger(length, smaller(own_length, leaves(room())[k]))
        length = larger(length, way)
        weight = quotient(share.error, length * length)
        if h and h.is_finite and (is_stencil or (h.is_homogeneous and h.smoothness == math.inf)):
            if term.total(count(a)) >= thresholds.MANY_FROM:
                weight = larger(weight, secant * usual / length)
            weight = weight / (1 + quotient(abs(a), length))  # all of a may be error
        result.append(weight + curvature(term, h or term.function, a, way))
    return assemble(tuple(term.argument.shape), result)


def linear_cost(
    term: Term, dual: Vector, change: Vector, room: Callable[[], Vector], magnitude: float
) -> float:
    """The most that a change of the dual may cost in a move that crosses no kink.

    A smooth loss counts too, since its curvature at the point may end close by, as Huber's does.
    """
    costs = [0.0]
    rows = zip(term.parts, leaves(term.point), leaves(dual), leaves(change), strict=True)
    for k, (h, a, y, delta) in enumerate(rows):
        if h is None or h.quadratic_form() is not None:
            continue
        # A square has its curvature. What else stands beside the walls has a weight to rescale.
        others = [f for f, _ in h.summands() if not (f.is_indicator or is_a_square(f))]
        if h.has_prox and not any(f.is_finite or f.has_gradient for f in others or [h]):
            costs.append(_cost_of_leaving_walls(term, h, a, y, delta, leaves(room())[k]))
            if h.coupled_axes == () and not others:
                continue
        is_bounded = not h.is_finite and _is_a_bounded_set(term, h, y + delta)
        share = cost = 0.0
        if not h.is_indicator:
            share = rescaling(term.dot(abs(delta), abs(y)), term.dot(y, y))
        if (is_bounded or not h.is_indicator) and h.has_prox and not _is_stencil(term, k):
            share = max(share, _rescaling_off_the_kinks(term, h, a, y, delta, magnitude))
        if is_bounded or (h.is_finite and h.is_homogeneous):
            cost = term.dot(abs(delta), abs(a))  # each entry of a may vanish, or double
        most = term.dot(delta, delta) / (2 * h.strong_convexity) if h.strong_convexity else math.inf
        costs.append(min(max(share * magnitude, cost), most))
    return max(costs)


def is_a_square(h: ProxFunction) -> bool:
    """A form that couples entries does not count: it may have a slope where it is flat."""
    form = h.quadratic_form()
    return not (form is None or isinstance(form, LinearOperator)) and h.smoothness > 0


def _cost_of_leaving_walls(
    term: Term, h: ProxFunction, a: Array, y: Array, delta: Array, unit: Array
) -> float:
    """An entry that δ would move may go as far from its wall as the others are, in its own unit."""
    slack, size = abs(a), abs(delta)
    if ends := walls(h, a):
        slack = smaller(slack, smaller(a - ends[0], ends[1] - a))
    distances = quotient(slack, unit)
    way = unit * (term.dot(distances, distances) / (term.total(total(distances)) or math.inf))
    if h.coupled_axes == ():
        step = quotient(way, size)
        step = namespace(a).where(step > 0, step, 1.0)
    else:
        step = term.dot(size, way) / (term.dot(size, size) or math.inf) or 1.0
    moved = h.prox(a + (y + delta) * step, step) - h.prox(a + y * step, step)
    return term.dot(size, abs(moved))


def _rescaling_off_the_kinks(
    term: Term, h: ProxFunction, a: Array, y: Array, delta: Array, magnitude: float
) -> float:
    """`rescaling` among the entries that δ would move. In a sparse x, a few hold all the value."""
    step = magnitude / (term.dot(y, y) or math.inf)
    if not 0 < step < math.inf:
        return 0.0
    moved = abs(h.prox(a + (y + delta) * step, step) - h.prox(a + y * step, step)) / step
    slopes = smaller(quotient(moved, abs(delta)), 1.0) * abs(y)
    return rescaling(term.dot(abs(delta), slopes), term.dot(abs(y), slopes))


def rescaling(along: float, square: float) -> float:
    """The share of the objective that a change δ of a dual y may cost, from ⟨δ, y⟩ and ‖y‖².

    It is how far the penalty's weight is from one that x fits. If a plateau jumps between the two
    weights, the objective is off by that share.
    """
    return abs(along) / square if square else 0.0


def _is_a_bounded_set(term: Term, h: ProxFunction, direction: Array) -> bool:
    """In that direction, and not entry by entry: `weights` knows how far a box's walls are."""
    is_coupled_set = h.is_indicator and h.coupled_axes != ()
    return is_coupled_set and term.total(value(h.conjugate, direction)) < math.inf


def _is_stencil(term: Term, leaf: int) -> bool:
    """Whether a leaf's rows are differences on a grid, and so all alike."""
    entries = term.operator.block_entries() if term.operator else None
    row = [A for (i, _), A in (entries or {}).items() if i == leaf]
    return bool(row) and all(are_differences([A]) for A in row)


def _nearby_slope(
    term: Term, h: ProxFunction, a: Array, y: Array, way: Array, share: Share
) -> Array:
    """The steepest slope beside a: at a kink, y may be near 0 and yet free to move."""
    if term.is_smooth or term.operator is None or not h.is_finite or h.smoothness < math.inf:
        return abs(y)
    by_entry, usual = h.coupled_axes == (), largest(term.typical(y))
    if not usual:
        return abs(y)
    reach = _reach(term, a, way if by_entry else term.typical(way))
    step = 10 * usual * share.objective / share.error / (reach if by_entry else largest(reach))
    signs = (1.0, -1.0) if by_entry else (1.0,)
    slopes = [abs(h.conjugate_prox(y + step * (a + sign * reach), step)) for sign in signs]
    return larger(slopes[0], slopes[-1])


def _reach(term: Term, a: Array, way: Array) -> Array:
    """A distance from a that is small, and that rounding resolves."""
    reach = larger(way, epsilon(a) ** 0.5 * abs(a))
    fallback = epsilon(a) ** 0.5 * (largest(term.typical(reach)) or 1.0)
    return namespace(reach).where(reach > 0, reach, fallback)


def curvature(term: Term, h: ProxFunction, a: Array, way: Array) -> Any:
    """A leaf's curvature, entry by entry if that can be had, and else its strong convexity."""
    Q = h.quadratic_form()
    if isinstance(Q, LinearOperator):
        return 0.0 if term.is_smooth else h.strong_convexity  # a smooth term has it as a form
    if Q is not None and not isinstance(Q, tuple):
        return zeros_like(way) + Q * 1.0
    is_differentiable = h.has_gradient and (term.is_smooth or h.smoothness < math.inf)
    if not (is_differentiable and is_entrywise(h, a)):
        return 0.0 if term.is_smooth else h.strong_convexity
    reach, here, xp = _reach(term, a, way), h.gradient(a), namespace(a)
    ahead, behind = ((h.gradient(a + d) - here) / d for d in (reach, -reach))
    least = xp.where((behind >= 0) & (behind < ahead), behind, ahead)
    return xp.where((least > 0) & xp.isfinite(least), least, 0.0)


def form(term: Term, travel: Vector) -> LinearOperator | None:
    """The Hessian of a smooth term that couples its entries, as an operator on x."""
    if not term.is_smooth:
        return None
    Q = term.function.quadratic_form()
    if not isinstance(Q, LinearOperator):
        pairs = zip(term.parts, leaves(term.argument), strict=True)
        if Q is not None or all(h and is_entrywise(h, a) for h, a in pairs):
            return None
        Q = _Differenced(term, travel)
    on_x: LinearOperator = Q if term.operator is None else term.operator.H @ Q @ term.operator
    return on_x


class _Differenced(LinearOperator):
    """A Hessian by central differences of the gradient."""

    def __init__(self, term: Term, travel: Vector) -> None:
        super().__init__(term.argument.shape, term.argument.shape)
        self._term, rounding = term, epsilon(term.argument)
        size = term.dot(term.argument, term.argument) ** 0.5
        way = term.dot(travel, travel) ** 0.5
        self._length = max(1e-3 * way, rounding**0.5 * size) or rounding**0.5

    def apply(self, x: Vector) -> Vector:
        h, a = self._term.function, self._term.argument
        step = self._length / (self._term.dot(x, x) ** 0.5 or 1.0)
        return (h.gradient(a + x * step) - h.gradient(a - x * step)) / (2 * step)

    def adjoint(self, y: Vector) -> Vector:
        return self.apply(y)
