"""`solve` and `iterate`."""

from __future__ import annotations

import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon
from splitting._core.validation import checked_count, checked_number
from splitting._problem import Problem
from splitting._problem._feasibility import constraints_of
from splitting._problem._verdict.convexity import dips_below_a_tangent, is_vouched_for
from splitting._solving._check import Check
from splitting._solving._checkpoint import Checkpoints
from splitting._solving._criteria import Certified, Criterion, Residual
from splitting._solving._judge import Ending, Judge
from splitting._solving._loop import Loop
from splitting._solving._progress import Bar
from splitting._solving._result import ConvergenceWarning, Result, State, Status
from splitting._solving._setup import RunnerName, as_problem, prepared_course
from splitting._solving._trail import Trail
from splitting.algorithms import Algorithm
from splitting.functions import ProxFunction

_SEARCH_STEPS = 10_000


def solve(
    problem: Problem | ProxFunction,
    algorithm: Algorithm | None = None,
    *,
    x0: Any = None,
    y0: Any = None,
    tol: float | None = None,
    max_iter: int = 200_000,
    callback: Callable[[State], object] | None = None,
    progress: bool = False,
    stop: Criterion | None = None,
    radius: float | None = None,
    check_every: int | None = None,
    check_adjoint: bool = True,
    runner: RunnerName = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: int | None = None,
    resume: bool = False,
) -> Result:
    """Solve a problem to a certified tolerance.

    Args:
        problem: What to solve: a `Problem`, or a sum of functions for `split` to place.
        algorithm: By default, one is chosen from the problem's structure, or is the checkpoint's.
        x0: The start, or an earlier `Result` or `State` to start from. Zero by default.
        y0: The dual start. Zero by default.
        tol: Stop when the gap is at most `tol` × |objective| or, where there is no usable gap,
            when the residuals put the error there. Unless `stop` is given, it defaults to
            10⁻⁶ in double precision and 10⁻⁴ in single. With 0, exactly `max_iter` steps run.
        max_iter: The most steps to take, those before a checkpoint included.
        callback: Called with a `State` after each step; returning True ends the run.
        progress: Whether to draw a progress bar.
        stop: Criteria from `splitting.stopping`. If `tol` is given too, either ends the run.
        radius: A bound on the solution's Euclidean norm, which can make an infinite gap finite.
        check_every: The steps between two checks. By default they grow with the run.
        check_adjoint: Whether to test the adjoints of operators from elsewhere before the run.
        runner: "array", "compiled", or "auto" for compiled on large NumPy problems.
        checkpoint: A file that holds the run's state, written periodically and at the end.
        checkpoint_every: The steps between two checkpoints. By default, a minute's worth.
        resume: Whether to go on from the checkpoint if it exists. If not, it must not exist.

    Warns:
        ConvergenceWarning: If the run ends short of its tolerance, unless the user stopped it.

    >>> from splitting.functions import L21, SquaredL2
    >>> from splitting.operators import Gradient
    >>> problem = Problem(G=SquaredL2(center=[0.0, 1.0]), F=0.25 * L21(), K=Gradient((2,)))
    >>> result = solve(problem, tol=1e-9)
    >>> result.converged, result.x.round(3)
    (True, array([0.25, 0.75]))
    """
    started = time.perf_counter()
    tol = None if tol is None else checked_number("tol", tol)
    radius = None if radius is None else checked_number("radius", radius, positive=True)
    max_iter = checked_count("max_iter", max_iter)
    check_every, checkpoint_every = (
        None if count is None else checked_count(name, count, least=1)
        for name, count in [("check_every", check_every), ("checkpoint_every", checkpoint_every)]
    )
    if not isinstance(stop, Criterion | None):
        raise TypeError(f"stop must be a criterion from splitting.stopping, got {stop!r}")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, got {callback!r}")
    if not isinstance(resume, bool) or (checkpoint is None and (resume or checkpoint_every)):
        raise TypeError(
            "resume (True or False) and checkpoint_every need checkpoint=, a file's path"
        )

    problem = as_problem(problem)
    with problem._layout.guard():
        layout, is_chosen = problem._layout, algorithm is None
        checkpoints = None if checkpoint is None else Checkpoints(checkpoint, layout, resume=resume)
        if checkpoints:
            algorithm, is_chosen = checkpoints.named(algorithm)
        course = prepared_course(
            problem,
            algorithm,
            (x0, y0),
            runner,
            check_adjoint=check_adjoint,
            is_chosen=is_chosen,
            only_the_end_counts=tol != 0
            and not (stop is not None or callback or checkpoints or check_every)
            and x0 is None,
        )
        history = checkpoints.attach(course) if checkpoints else []
        if tol is None and stop is None:
            tol = 1e-4 if epsilon(course.start[0]) > 1e-10 else 1e-6
        if tol:
            stop = Certified(tol) if stop is None else Certified(tol) | stop
        trail = Trail(course, radius)
        judge = Judge(
            stop, check_every, trail, _find_a_point, is_warm=x0 is not None or bool(history)
        )
        judge.cost = course.run._runner.steps_a_check
        bar = Bar(max_iter) if progress and layout.rank == 0 and sys.stderr else None
        loop = Loop(
            course=course,
            judge=judge,
            max_iter=max_iter,
            trail=trail,
            callback=callback,
            checkpoints=checkpoints,
            checkpoint_every=checkpoint_every,
            history=history,
            started=started,
            bar=bar,
        )
        try:
            ending, check = loop.finish()
            if bar:
                bar.show(check.iteration, 1.0 if ending.certificate else judge.progress, history)
        finally:
            if bar:
                bar.close()
        with np.errstate(all="ignore"):
            result = _result(ending, check, loop)
    asked_for = Status.CONVERGED, Status.STOPPED, *([] if judge.tol else [Status.MAX_ITER])
    if result.status not in asked_for:
        warnings.warn(f"not converged: {result.message}", ConvergenceWarning, stacklevel=2)
    return result


def iterate(
    problem: Problem | ProxFunction,
    algorithm: Algorithm | None = None,
    *,
    x0: Any = None,
    y0: Any = None,
    check_adjoint: bool = True,
    runner: RunnerName = "auto",
) -> Iterator[State]:
    """Yield the `State` after each step, without end. The arguments are those of `solve`.

    >>> from splitting.algorithms import FISTA
    >>> from splitting.functions import L1, SquaredL2
    >>> from splitting.steprules import NesterovSteps
    >>> problem = Problem(G=L1(), E=SquaredL2(center=[3.0]))
    >>> states = iterate(problem, FISTA(NesterovSteps(tau=0.5)))
    >>> next(states).x, next(states).x
    (array([1.]), array([1.5]))
    """
    problem, is_chosen = as_problem(problem), algorithm is None
    with problem._layout.guard():
        course = prepared_course(
            problem, algorithm, (x0, y0), runner, check_adjoint=check_adjoint, is_chosen=is_chosen
        )

    def states() -> Iterator[State]:
        while True:
            with course.problem._layout.guard():
                course.advance(1)
                state = course.state(course.solution(), course.iteration)
            yield state

    return states()


def _find_a_point(check: Check) -> Status:
    """How a search for any feasible point ends."""
    problem, start = constraints_of(check.problem), check.course.start
    course = prepared_course(problem, None, start, "auto", check_adjoint=False, is_chosen=True)
    trail, stop = Trail(course, None), Residual(math.sqrt(check.epsilon) * 10)
    judge = Judge(stop, None, trail, _find_a_point, is_warm=True)
    loop = Loop(
        course=course, judge=judge, max_iter=max(check.iteration, _SEARCH_STEPS), trail=trail
    )
    return loop.finish()[0].status


def _result(ending: Ending, check: Check, loop: Loop) -> Result:
    course, record, history = loop.course, check.record(), tuple(loop.history)
    E, runner = course.problem.E, course.run._runner.name
    claims_something = ending.certificate in ("gap", "residual") or record.gap < math.inf
    if claims_something and not is_vouched_for(E):
        visited = [loop.trail.first[0], loop.trail.newer[0]]
        if dips_below_a_tangent(course.problem, check.point[0], visited):
            cause = f"E = {E!r} is not convex: it dips below its own tangent, so there is no gap"
            if ending.certificate:
                ending = Ending(Status.NOT_CONVEX, f"{cause}, and x is a stationary point only")
            else:
                ending = ending._replace(message=f"{ending.message}. {cause}")
            record = record._replace(gap=math.inf)
            history = tuple(r._replace(gap=math.inf) for r in history)
    if ending.certificate == "residual" and record.gap > abs(record.objective):
        record = record._replace(gap=math.inf)  # it says nothing
    # The compiled runner's arrays are handed over; the array runner's may be a function's own data.
    is_ours = runner == "compiled" and check.point is not loop.trail.first and check.iteration
    x, y = course.exported(check.point, lambda v: v if is_ours else 1.0 * v)
    return Result(
        x=x,
        y=y,
        status=ending.status,
        message=ending.message,
        certificate=ending.certificate,
        iterations=check.iteration,
        objective=record.objective,
        violation=check.violation,
        gap=record.gap,
        residual=record.residual,
        seconds=time.perf_counter() - loop.started,
        algorithm=course.algorithm,
        runner=runner,
        history=history,
    )
