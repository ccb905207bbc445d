"""The price of `guard` on a large grid, in a few arrays and with no iteration.

Any change of the dual variables that takes up r gives an upper bound. This one uses the stencils
of K whose Gram a transform diagonalises, such as a gradient. What they cannot reach, the mean of
r, is left to the other terms.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon, inner, like, namespace, to_numpy, widen, zeros_like
from splitting._core.blocks import Array, Vector, is_product, leaves
from splitting._linalg.bases import basis
from splitting._measures.entries import count
from splitting._measures.mobility import SECANT_SHARE
from splitting._problem import Problem
from splitting._problem.evaluation import Evaluation, smooth_summands
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Part, evaluate, whole
from splitting.engine._scheme import Link
from splitting.operators import Gram, LinearOperator
from splitting.operators._casts import table_like
from splitting.operators._gram import gram_sum
from splitting.operators._stencil import uniform_stencil

_MOST_ITERATIONS = 30  # for the means, of which there is one for each channel or image of a batch


class Route(NamedTuple):
    """Who takes up each leaf of r: G, if it is strongly convex there, and else some rows of K."""

    convexities: list[float]
    rows: list[list[int]]


def route_on_a_grid(problem: Problem) -> Route | None:
    """The route, if each leaf has one that passes nothing on to a later leaf."""
    G, F, K = problem.G, problem.F, problem.K
    if F is None or K is None or problem._layout.ranks > 1 or not (entries := K.block_entries()):
        return None
    own, losses = leaf_functions(G, K.in_shape), leaf_functions(F, K.out_shape)
    if not own or not losses:
        return None
    route = Route([float(g.strong_convexity) for g in own], [[] for _ in own])
    for i, f in enumerate(losses):
        blocks = {j: A for (row, j), A in entries.items() if row == i}
        is_local = blocks and f.is_finite and all(map(uniform_stencil, blocks.values()))
        if is_local and blocks[max(blocks)].gram_structure() is not None:
            route.rows[max(blocks)].append(i)
    return route if all(gamma or rows for gamma, rows in zip(*route, strict=True)) else None


def price_on_a_grid(at: Evaluation, route: Route, r: Vector, magnitude: float) -> float | None:
    """An upper bound on the price of r, which is overwritten; None if the route does not serve."""
    assert at.problem.K
    entries, x, y = at.problem.K.block_entries() or {}, leaves(at.x), leaves(at.y)
    rest, price = leaves(r), 0.0
    while rest:
        part, j = rest.pop(), len(rest)
        if gamma := route.convexities[j]:
            price += at.primal.norm(whole(part)) ** 2 / gamma
            continue
        slopes = {i: at.dual.norm(whole(y[i])) / math.sqrt(count(y[i])) for i in route.rows[j]}
        # A row's argument may move as far as would use up the objective, and by its own size.
        weights = {i: SECANT_SHARE * s**2 * count(y[i]) / magnitude for i, s in slopes.items() if s}
        gram = gram_sum(_gram(entries[i, j], part).times(w) for i, w in weights.items())
        if gram is None or not gram.highest:
            return None
        if not gram.lowest:
            noise = 4 * epsilon(part) * sum(entries[i, j].norm_bound() * slopes[i] for i in weights)
            if (taken := _without_means(at, route, part, gram, noise, magnitude)) is None:
                return None
            part, price = taken[0], price + taken[1]
        z = _divided(part, gram)
        del gram
        price += sum(at.primal.products(whole(part), whole(z)))
        for i, w in weights.items():
            change = at.dual.image(Link(entries[i, j]), [Part(w, z)])
            columns = [k for k in range(j + 1) if (i, k) in entries]
            image = [p for k in columns for p in at.dual.image(Link(entries[i, k]), whole(x[k]))]
            price += at.dual.weighted_square(change, image) / (SECANT_SHARE * slopes[i])
            for k in columns[:-1]:
                rest[k] -= entries[i, k].adjoint(evaluate(change))
    return price / 2


def _gram(A: LinearOperator, r: Array) -> Gram:
    gram = A.gram_structure()
    assert gram is not None
    return gram if gram.is_scalar else gram._replace(eigenvalues=table_like(gram.eigenvalues, r))


def _divided(r: Array, gram: Gram) -> Array:
    """The Gram's pseudo-inverse times r."""
    if gram.is_scalar:
        return r / gram.eigenvalues
    analyse, synthesise, eigenvalues = basis(gram, r)
    spectrum = analyse(r)
    spectrum /= namespace(r).where(eigenvalues > 0, eigenvalues, math.inf)
    return synthesise(spectrum)


def _without_means(
    at: Evaluation, route: Route, r: Array, gram: Gram, noise: float, magnitude: float
) -> tuple[Array, float] | None:
    """r once the terms off the route have taken up its means, to rounding, and twice their cost."""
    xp, axes, d = namespace(r), gram.axes, to_numpy(gram.eigenvalues)
    pixels = math.prod(r.shape[axis] for axis in axes)
    has_only_means = axes and d.size - np.count_nonzero(d) == d.size // pixels > 0
    if is_product(tuple(at.x.shape)) or not has_only_means:
        return None
    terms, dtype = _other_terms(at, route, r, magnitude), widen(r[(slice(1),) * r.ndim]).dtype
    direction, previous, cost = 0.0, math.inf, 0.0
    for _ in range(_MOST_ITERATIONS):  # conjugate gradients, among constants
        mean = xp.sum(r, axis=axes, dtype=dtype, keepdims=True) / pixels
        if (current := inner(mean, mean)) <= noise**2 * count(mean):
            return r, cost
        direction, previous = mean + direction * (current / previous), current
        constant, image = zeros_like(r) + like(direction, r), zeros_like(r)
        for term in terms:
            image += term(constant)
        if not (curvature := inner(constant, image)) > 0:
            return None
        length = current * pixels / curvature
        image *= length
        r -= image
        cost += length**2 * curvature
    return None


def _other_terms(
    at: Evaluation, route: Route, r: Array, magnitude: float
) -> list[Callable[[Array], Array]]:
    """v ↦ A* diag(w) Av for G, for the summands of E, and for the rows of K off the route."""
    G, F, K, E = at.problem.G, at.problem.F, at.problem.K, at.problem.E
    assert F is not None and K is not None  # noqa: PT018
    losses, y = leaf_functions(F, K.out_shape) or [], leaves(at.y)
    terms: list[Callable[[Array], Array]] = []
    rows = [
        (losses[i], A, y[i])
        for (i, _), A in (K.block_entries() or {}).items()
        if i not in route.rows[0]
    ]
    for h, A, dual in [(G, None, None), *((h, A, None) for h, A in smooth_summands(E)), *rows]:
        if (w := h.quadratic_form()) is None:
            if dual is None:
                dual = _slope_of_G(at, r) if h is G else h.gradient(A.apply(at.x) if A else at.x)
            w = abs(dual)
            w *= w * (SECANT_SHARE * count(w) / magnitude)
        terms.append(functools.partial(_weighted_gram, A, w))
    return terms


def _slope_of_G(at: Evaluation, r: Array) -> Array:
    g = evaluate(at.force) - r
    # Where G has no slope, the difference leaves rounding errors, which must not count as one.
    return namespace(g).where(abs(g) > 1e-3 * abs(r), g, 0.0)


def _weighted_gram(A: LinearOperator | None, w: Any, v: Array) -> Array:
    if A is not None and isinstance(w, float):
        return A.apply_gram(v) * w
    image = v if A is None else A.apply(v)
    image = w.apply(image) if isinstance(w, LinearOperator) else image * like(w, v)
    return image if A is None else A.adjoint(image)
