"""From a user's arguments to a course that is ready for its first step."""

from __future__ import annotations

import functools
import operator
from typing import Any, Literal, TypeAlias

import numpy as np

from splitting._core.arrays import library, like, random_like, widen, zeros_like
from splitting._core.blocks import Vector, assemble, leaves, size
from splitting._core.jit import jit_is_on
from splitting._core.pieces import refresh
from splitting._core.validation import checked_vector
from splitting._problem import Problem
from splitting._problem._start import shape_of_start, starting_point
from splitting._solving._choice import LARGE, choose_algorithm, may_begin_in_single
from splitting._solving._course import Course
from splitting._solving._result import Result, State
from splitting._solving._trials import try_operators
from splitting._split import resplit, split
from splitting.algorithms import Algorithm
from splitting.engine._leaves import leaf_functions
from splitting.engine._runner import ArrayRunner, Runner
from splitting.functions import ProxFunction, as_function
from splitting.operators._stencil import uniform_stencil

RunnerName: TypeAlias = Literal["auto", "array", "compiled"]

_LONG_STEP = 1e30


def as_problem(problem: Any) -> Problem:
    if isinstance(problem, Problem):
        return problem
    try:
        objective = as_function(problem)
    except TypeError:
        kind = type(problem).__name__
        raise TypeError(f"problem must be a Problem or a sum of functions, got {kind}") from None
    return split(objective)


def prepared_course(
    problem: Problem,
    algorithm: Algorithm | None,
    start: tuple[Any, Any],
    runner: RunnerName,
    *,
    check_adjoint: bool,
    is_chosen: bool,
    only_the_end_counts: bool = False,
) -> Course:
    """`is_chosen` says that `solve` has the choice, even if a checkpoint names the algorithm."""
    if not isinstance(algorithm, Algorithm | None):
        raise TypeError(
            f"algorithm must be an Algorithm instance, such as PDPS(), got {algorithm!r}"
        )
    x0, y0 = start
    if isinstance(x0, Result | State):
        x0, y0 = x0.x, x0.y if y0 is None and problem.F else y0
    refresh(problem.G, problem.F, problem.K, problem.E)
    stated = problem
    if (proper := _with_proxes(problem, x0, is_chosen)) is not problem:
        problem, x, y = starting_point(proper, x0, None)
        y = y if y0 is None else _with_leading_blocks(stated, y, y0)
    else:
        stated, x, y = starting_point(problem, x0, y0)
        problem = stated
    try_operators(problem, x, check_adjoint=check_adjoint)
    if is_chosen and y is not None and problem._is_convex:
        y = _with_dead_rows_settled(problem, x, y)
    kind, algorithm = _runner(runner, problem, x, y), algorithm or choose_algorithm(problem)
    in_single = only_the_end_counts and is_chosen and kind is not ArrayRunner and runner == "auto"
    in_single = in_single and may_begin_in_single(problem, x)
    return Course(stated, problem, (x, y), algorithm, kind, is_open=is_chosen, in_single=in_single)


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
    if stated.F.has_prox and [a.shape for a in given] == [a.shape for a in blocks[: len(given)]]:
        blocks[: len(given)] = [like(a, b) + b for a, b in zip(given, blocks, strict=False)]
    return assemble(tuple(y.shape), blocks)


def _with_dead_rows_settled(problem: Problem, x: Vector, y: Vector) -> Vector:
    """y, with its final value in each row that no unknown reaches. Steps may never get it there."""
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
                far, farther = (f.conjugate_prox(origin, t * _LONG_STEP) for t in (1.0, 1e3))
                is_settled = (image == 0) & (abs(farther - far) <= 1e-6 * abs(far))
                blocks[k] = like(np.where(is_settled, farther, blocks[k]), blocks[k])
    return assemble(K.out_shape, blocks)


def _runner(name: RunnerName, problem: Problem, x: Vector, y: Vector | None) -> type[Runner]:
    if name not in ("auto", "array", "compiled"):
        raise ValueError(f"runner must be 'auto', 'array' or 'compiled', got {name!r}")
    if name == "compiled" and library(x) != "numpy":
        raise TypeError(f"the compiled runner needs NumPy arrays, but the data are {library(x)}'s")
    entries = size(tuple(x.shape)) + (0 if y is None else size(tuple(y.shape)))
    repays = library(x) == "numpy" and problem._layout.largest([entries])[0] >= LARGE
    if name == "array" or (name == "auto" and not repays) or not jit_is_on():
        return ArrayRunner
    from splitting.engine._compiled import CompiledRunner

    return CompiledRunner
