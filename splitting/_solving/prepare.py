"""From a user's arguments to a problem with its shapes, its proxes and its start."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import library, like, random_like, widen, zeros_like
from splitting._core.blocks import Vector, assemble, leaves
from splitting._core.pieces import refresh
from splitting._core.validation import checked_vector
from splitting._measures import Point
from splitting._measures.entries import LONG_STEP
from splitting._problem import Problem
from splitting._problem._start import shape_of_start, starting_point
from splitting._solving.result import Result, State
from splitting._solving.trials import try_operators
from splitting._split import dual_of, resplit, split
from splitting.engine._leaves import leaf_functions
from splitting.functions import ProxFunction, as_function
from splitting.functions._calculus.sums import Sum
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


def as_problem(problem: Any) -> Problem:
    if isinstance(problem, Problem):
        return problem
    try:
        objective = as_function(problem)
    except TypeError:
        kind = type(problem).__name__
        raise TypeError(f"problem must be a Problem or a sum of functions, got {kind}") from None
    return split(objective)


def prepare(stated: Problem, x0: Any, y0: Any, *, check_adjoint: bool, is_chosen: bool) -> Prepared:
    """`is_chosen` says that `solve` has the choice, even if a checkpoint names the algorithm."""
    if isinstance(x0, Result | State):
        x0, y0 = x0.x, x0.y if y0 is None and stated.F else y0
    refresh(stated.G, stated.F, stated.K, stated.E)
    if (proper := _with_proxes(stated, x0, is_chosen)) is not stated:
        problem, x, y = starting_point(proper, x0, None)
        y = y if y0 is None else _with_leading_blocks(stated, y, y0)
    else:
        stated, x, y = starting_point(stated, x0, y0)
        problem = stated
    try_operators(problem, x, check_adjoint=check_adjoint)
    if is_chosen and y is not None and problem._is_convex:
        y = _with_dead_rows_settled(problem, x, y)
    return Prepared(stated, problem, (x, y))


def _with_proxes(problem: Problem, x0: Any, is_chosen: bool) -> Problem:
    """The problem with its sums split: those that have no prox, or only a rough one."""
    if is_chosen and any(_is_rough(f) for f in (problem.G, problem.F) if f):
        problem = problem._for(shape_of_start(problem, x0))  # a flat function needs it to unfold
    G, F = (_unfolded(f) if f and is_chosen else f for f in (problem.G, problem.F))
    if G is not problem.G or F is not problem.F:
        problem = Problem(G, F, problem.K, problem.E)
    if problem.G.has_prox and (problem.F is None or problem.F.has_prox):
        return problem
    shape = shape_of_start(problem, x0)
    return resplit(problem._for(shape), shape)


def _is_rough(f: ProxFunction) -> bool:
    """A quadratic's conjugate gradients run to a tolerance; other inner iterations need not."""
    return f.has_prox and f.quadratic_form() is None and not f.has_exact_prox


def _unfolded(f: ProxFunction) -> ProxFunction:
    """A function whose prox iterates, as a sum without a prox, if its terms have exact ones."""
    summands = f.summands() if _is_rough(f) else []
    if [h for h, _ in summands] in ([], [f]) or not all(h.has_exact_prox for h, _ in summands):
        return f
    terms = [h if A is None else h @ A for h, A in summands]
    return Sum(terms) if terms[1:] else terms[0]


def _with_leading_blocks(stated: Problem, y: Vector, y0: Any) -> Vector:
    """The split problem's dual start. That of an F that was itself split does not carry over."""
    if stated.F is None:
        raise TypeError("y0 is given, but a problem without F has no dual variable")
    given = leaves(checked_vector("y0", y0, stated.K.out_shape if stated.K else stated._shape))
    blocks = leaves(y)
    if stated.F.has_prox and [a.shape for a in given] == [a.shape for a in blocks[: len(given)]]:
        blocks[: len(given)] = [like(a, b) + b for a, b in zip(given, blocks, strict=False)]
    return assemble(tuple(y.shape), blocks)


def _with_dead_rows_settled(problem: Problem, x: Vector, y: Vector) -> Vector:
    """y, with its final value in each row that no unknown reaches. Steps may never get it there.

    It is only a start, so a row that is misjudged does no harm.
    """
    F, K = problem.F, problem.K
    assert F is not None and K is not None  # noqa: PT018
    parts, entries = leaf_functions(F, K.out_shape), K.block_entries()
    if not parts or library(x) != "numpy" or problem._layout.ranks > 1:
        return y
    if entries and all(uniform_stencil(A) for A in entries.values()):
        return y
    images = leaves(K.apply(random_like(x, np.random.default_rng(0))))
    blocks = leaves(y)
    for k, (f, image) in enumerate(zip(parts, images, strict=True)):
        if f.coupled_axes == () and not image.all():
            with np.errstate(all="ignore"):
                origin = widen(zeros_like(blocks[k]))
                far, farther = (f.conjugate_prox(origin, t * LONG_STEP) for t in (1.0, 1e3))
                is_settled = (image == 0) & (abs(farther - far) <= 1e-6 * abs(far))
                blocks[k] = like(np.where(is_settled, farther, blocks[k]), blocks[k])
    return assemble(K.out_shape, blocks)
