"""From a user's arguments to a problem with its shapes, its proxes and its start."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import library, like, widen, zeros_like
from splitting._core.blocks import Vector, assemble, blockwise, leaves
from splitting._core.pieces import all_tested, refresh
from splitting._core.validation import checked_vector
from splitting._measures import Point
from splitting._measures.entries import LONG_STEP
from splitting._problem import Problem
from splitting._problem.start import shape_of_start, starting_point
from splitting._solving.result import Result, State
from splitting._solving.trials import try_operators
from splitting._split import coarser_splits, dual_of, needs_splitting, resplit, split
from splitting.algorithms import Algorithm
from splitting.engine._leaves import leaf_functions, leaf_links, some_entries
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction, as_function
from splitting.operators._stencil import uniform_stencil


class Prepared(NamedTuple):
    """What is to be solved.

    Attributes:
        stated: The user's problem.
        problem: The same with any sums split.
        start: x⁰ and y⁰, in the data's library and precision.
    """

    stated: Problem
    problem: Problem
    start: Point

    def exported(self, point: Point, copy: Callable[[Vector], Vector] = lambda v: 1.0 * v) -> Point:
        """A point as the user stated the problem."""
        (x, y), layout = point, self.problem._layout
        if self.stated is not self.problem:
            y = dual_of(self.stated, self.problem, y, x)
        return layout.exported(copy(x)), None if y is None else layout.exported(copy(y), dual=True)


def as_problem(problem: Any, algorithm: Any, x0: Any) -> Problem:
    if not isinstance(algorithm, Algorithm | None):
        raise TypeError(
            f"algorithm must be an Algorithm instance, such as PDPS(), got {algorithm!r}"
        )
    if isinstance(problem, Problem):
        return problem
    try:
        objective = as_function(problem)
    except TypeError:
        kind = type(problem).__name__
        raise TypeError(f"problem must be a Problem or a sum of functions, got {kind}") from None
    apart = split(objective)
    if algorithm is None or all_tested(objective):
        return apart  # only an untested term can keep a sum whole that `split` takes apart
    forms = itertools.chain([apart], coarser_splits(objective))
    return next((form for form in forms if _has_place_for(algorithm, form, x0)), apart)


def _has_place_for(algorithm: Algorithm, problem: Problem, x0: Any) -> bool:
    """Whether the algorithm's scheme takes a problem of this form."""
    x0 = x0.x if isinstance(x0, Result | State) else x0
    shaped = problem._for(shape_of_start(problem, x0))
    try:
        algorithm._innermost().recipe(shaped).outline()
    except ValueError:
        return False
    return True


def prepare(
    stated: Problem, x0: Any, y0: Any, named: Algorithm | None, *, check_adjoint: bool
) -> Prepared:
    """`named` is the user's algorithm, which may have no place for the terms of a sum."""
    if isinstance(x0, Result | State):
        x0, y0 = x0.x, x0.y if y0 is None and stated.F else y0
    refresh(stated.G, stated.F, stated.K, stated.E)
    if (proper := _with_proxes(stated, x0, named)) is not stated:
        problem, x, y = starting_point(proper, x0, None)
        y = y if y0 is None else _with_leading_blocks(stated, y, y0)
    else:
        stated, x, y = starting_point(stated, x0, y0)
        problem = stated
    try_operators(problem, x, check_adjoint=check_adjoint)
    if named is None and y is not None and problem._is_convex:
        y = _with_dead_rows_settled(problem, x, y)
    return Prepared(stated, problem, (x, y))


def _with_proxes(problem: Problem, x0: Any, named: Algorithm | None) -> Problem:
    """The problem with its sums split: those that have no prox, or only a rough one."""
    if named is None and any(_is_rough(f) for f in (problem.G, problem.F) if f):
        problem = problem._for(shape_of_start(problem, x0))  # a flat function needs it to unfold
    G, F = (_unfolded(f) if f and named is None else f for f in (problem.G, problem.F))
    if G is not problem.G or F is not problem.F:
        problem = Problem(G, F, problem.K, problem.E)
    functions = [f for f in (problem.G, problem.F) if f]
    if not any(map(needs_splitting, functions)):
        return problem
    shape = shape_of_start(problem, x0)
    apart = resplit(problem._for(shape), shape)
    if named and all(f.has_prox for f in functions) and not _has_place_for(named, apart, x0):
        return problem
    return apart


def _is_rough(f: ProxFunction) -> bool:
    """A quadratic's conjugate gradients run to a tolerance; other inner iterations need not."""
    return f.has_prox and f.quadratic_form() is None and not f.has_exact_prox


def _unfolded(f: ProxFunction) -> ProxFunction:
    """A function of one operator whose prox iterates, as a composition that has none."""
    summands = f.summands()
    if all(A is None for _, A in summands) or not _is_rough(f):
        return f
    if not all(h.has_exact_prox and h.is_finite for h, _ in summands):
        return f
    return functools.reduce(operator.add, [h if A is None else h @ A for h, A in summands])


def _with_leading_blocks(stated: Problem, y: Vector, y0: Any) -> Vector:
    """The split problem's dual start. That of an F that was itself split does not carry over."""
    if stated.F is None:
        raise TypeError("y0 is given, but a problem without F has no dual variable")
    given = leaves(checked_vector("y0", y0, stated.K.out_shape if stated.K else stated._shape))
    blocks = leaves(y)
    fits = [a.shape for a in given] == [a.shape for a in blocks[: len(given)]]
    if fits and not needs_splitting(stated.F):
        blocks[: len(given)] = [like(a, b) + b for a, b in zip(given, blocks, strict=False)]
    return assemble(tuple(y.shape), blocks)


def _with_dead_rows_settled(problem: Problem, x: Vector, y: Vector) -> Vector:
    """y, with its final value in each row that no unknown reaches. Steps may never get it there.

    It is only a start, so a row that is misjudged does no harm.
    """
    F, K = problem.F, problem.K
    assert F is not None and K is not None  # noqa: PT018
    parts, link = leaf_functions(F, K.out_shape), Link(K)
    if not parts or library(x) != "numpy" or problem._layout.ranks > 1:
        return y
    entries = leaf_links(link) or {}
    mixed = {i for (i, _), entry in entries.items() if not uniform_stencil(entry.operator)}
    stencils = {i for i, _ in entries} - mixed
    rows = {i: f for i, f in enumerate(parts) if f.coupled_axes == () and i not in stencils}
    if not rows:
        return y
    if stencils:
        link = some_entries(link, {place: e for place, e in entries.items() if place[0] in rows})
    draw = np.random.default_rng(0).random
    images, blocks = leaves(link(blockwise(lambda a: draw(a.shape).astype(a.dtype), x))), leaves(y)
    for i, f in rows.items():
        if not images[i].all():
            with np.errstate(all="ignore"):
                origin = widen(zeros_like(blocks[i]))
                far, farther = (f.conjugate_prox(origin, t * LONG_STEP) for t in (1.0, 1e3))
                is_settled = (images[i] == 0) & (abs(farther - far) <= 1e-6 * abs(far))
                blocks[i] = like(np.where(is_settled, farther, blocks[i]), blocks[i])
    return assemble(K.out_shape, blocks)
