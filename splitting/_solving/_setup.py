"""From a user's arguments to a run that is ready for its first step."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from typing import Any, Literal, TypeAlias

import numpy as np

from splitting._core.arrays import is_complex, library, random_like, zeros
from splitting._core.blocks import Vector, size
from splitting._core.pieces import walk
from splitting._problem import Problem
from splitting._problem._start import starting_point
from splitting._solving._choice import choose_algorithm
from splitting._solving._result import Result, State
from splitting.algorithms import Algorithm
from splitting.algorithms._run import Run
from splitting.engine._reductions import Sums, whole
from splitting.engine._runner import ArrayRunner, Runner
from splitting.operators import LinearOperator

RunnerName: TypeAlias = Literal["auto", "array", "compiled"]

_WORTH_COMPILING = 40_000  # entries of x and y; below, a solve ends before Numba has loaded
_ADJOINT_TOLERANCE = 1e-4  # leaves room for an operator that works in single precision


def prepared_run(
    problem: Problem,
    algorithm: Algorithm | None,
    x0: Any,
    y0: Any,
    runner: RunnerName,
    check_adjoint: bool,
) -> tuple[Algorithm, Run]:
    if not isinstance(algorithm, Algorithm | None):
        raise TypeError(
            f"algorithm must be an Algorithm instance, such as PDPS(), got {algorithm!r}"
        )
    if isinstance(x0, Result | State):
        x0, y0 = x0.x, x0.y if y0 is None and problem.F else y0
    problem, x, y = starting_point(problem, x0, y0)
    if check_adjoint:
        _check_adjoints(problem, x, y)
    algorithm = algorithm or choose_algorithm(problem)
    run = algorithm._run(problem, x, y, _runner(runner, problem, x, y))
    del x, y  # the runner has its own
    run.prepare()
    return algorithm, run


def _runner(name: RunnerName, problem: Problem, x: Vector, y: Vector | None) -> type[Runner]:
    if name not in ("auto", "array", "compiled"):
        raise ValueError(f"runner must be 'auto', 'array' or 'compiled', got {name!r}")
    if name == "compiled" and library(x) != "numpy":
        raise TypeError(f"the compiled runner needs NumPy arrays, but the data are {library(x)}'s")
    entries = size(tuple(x.shape)) + (0 if y is None else size(tuple(y.shape)))
    repays = library(x) == "numpy" and problem._layout.largest([entries])[0] >= _WORTH_COMPILING
    if name == "array" or (name == "auto" and not repays):
        return ArrayRunner
    from splitting.engine._compiled import CompiledRunner

    return CompiledRunner


def _check_adjoints(problem: Problem, x: Vector, y: Vector | None) -> None:
    """Test ⟨Ax, y⟩ = ⟨x, A*y⟩ for each operator that we did not write."""
    for A in walk(problem.G, problem.F, problem.K, problem.E):
        if not isinstance(A, LinearOperator):
            continue
        if not A.is_tested:
            sums = problem._layout.sums(Sums()) if A is problem.K else (Sums(), Sums())
            origin = zeros(A.in_shape, x)
            _check_adjoint(
                A, A.adjoint(A.apply(origin * (1 + 0j) if is_complex(x) else origin)), *sums
            )


def _check_adjoint(A: LinearOperator, example: Vector, primal: Sums, dual: Sums) -> None:
    x = random_like(example, np.random.default_rng(1))
    Ax = A.apply(1.0 * x)
    # With Ax in it, y shows a wrong factor at once; the rest shows a wrong boundary or sign.
    noise = random_like(Ax, np.random.default_rng(2))
    length = dual.norm(whole(Ax))
    y = noise + Ax / (length or 1.0)
    forward = sum(dual.products(whole(Ax), whole(y)))
    back = A.adjoint(y)
    backward = sum(primal.products(whole(x), whole(back)))
    if not math.isfinite(forward + backward):
        raise ValueError(f"{A!r} returns NaN or infinity for a finite argument")
    scale = max(length, primal.norm(whole(back)))
    if abs(forward - backward) > _ADJOINT_TOLERANCE * scale:
        raise ValueError(
            f"the adjoint of {A!r} is wrong: for a random x and y, ⟨Kx, y⟩ = {forward:.6g} but "
            f"⟨x, K*y⟩ = {backward:.6g}. Mend it, or pass check_adjoint=False"
        )


def guarded(problem: Problem) -> AbstractContextManager[None]:
    """The context for all work on a problem."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    return problem._layout.guard()
