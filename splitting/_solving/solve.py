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

from splitting._core.validation import checked_count, checked_number
from splitting._measures import Gauge, Landmark, Measurement
from splitting._measures.convexity import dips_below_a_tangent
from splitting._measures.points import as_returned
from splitting._problem import Problem
from splitting._solving import plan
from splitting._solving.checkpoint import Checkpoints
from splitting._solving.checks import Log
from splitting._solving.course import Course
from splitting._solving.criteria import Certified, Criterion, Gap
from splitting._solving.decide import Goal, Start, first_check
from splitting._solving.endings import Ending, not_convex
from splitting._solving.loop import Loop
from splitting._solving.plan import RunnerName
from splitting._solving.prepare import as_problem, prepare
from splitting._solving.progress import Bar
from splitting._solving.result import ConvergenceWarning, Record, Result, State, Status
from splitting._solving.tolerances import default_tolerance
from splitting.algorithms import Algorithm
from splitting.engine._runner import ArrayRunner
from splitting.functions import ProxFunction
from splitting.functions._calculus.nonlinear import NonlinearSum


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
        problem: What to solve: a `Problem`, or a sum of functions for `split` to place. A sum that
            holds `f @ N`, for a `NonlinearOperator` N, needs `x0`; each of its steps is a convex
            solve, and it ends at a stationary point.
        algorithm: By default, one is chosen from the problem's structure, or is the checkpoint's.
        x0: The start, or an earlier `Result` or `State` to start from. Zero by default. A
            `Result` also hands on its step ratios, and its choice to factorise.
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

    if isinstance(problem, NonlinearSum):
        from splitting._nonlinear import solve_nonlinear

        options = {"check_adjoint": check_adjoint, "runner": runner}
        others = {"y0": y0, "radius": radius, "check_every": check_every, "checkpoint": checkpoint}
        return solve_nonlinear(
            problem, algorithm, x0, tol, stop, max_iter, callback, progress, options, others
        )

    problem = as_problem(problem, algorithm, x0)
    layout, is_chosen = problem._layout, algorithm is None
    with layout.guard():
        checkpoints = None
        if checkpoint is not None:
            checkpoints = Checkpoints(checkpoint, layout, checkpoint_every, resume=resume)
            algorithm, is_chosen = checkpoints.named(algorithm)
        prepared = prepare(
            problem, x0, y0, None if is_chosen else algorithm, check_adjoint=check_adjoint
        )
        problem, x = prepared.problem, prepared.start[0]
        needs_a_gap = stop is not None and any(isinstance(part, Gap) for part in stop._parts())
        gauge = Gauge(problem, x, radius, needs_a_gap=needs_a_gap or (tol == 0 and stop is None))
        if tol is None and stop is None:
            tol = default_tolerance(x)
        if tol:
            stop = Certified(tol) if stop is None else Certified(tol) | stop
        gauge.route  # noqa: B018 (its tables come and go before the state takes its memory)
        kind = plan.runner_for(runner, problem, x)
        cost = plan.check_cost_in_steps(problem, x, kind)
        goal = Goal(stop, check_every, cost, is_chosen and plan.may_widen(problem, x))
        if resumed := checkpoints and checkpoints.attach(prepared, algorithm, kind, goal):
            course, log, history = resumed
        else:
            may_narrow = tol != 0 and kind is not ArrayRunner
            phase = plan.first_phase(problem, x, algorithm, kind, may_narrow=may_narrow)
            earlier = x0 if isinstance(x0, Result) else None
            if earlier and is_chosen:
                phase = plan.warm_phase(phase, problem, x, earlier.algorithm)
            tuning = earlier._tuning if earlier and earlier.algorithm == phase.algorithm else None
            course, history = Course(problem, phase, prepared.start, kind, tuning=tuning), []
            start = Landmark(0, *prepared.start)
            at_first = Measurement(gauge, prepared.start, 0, 0, start, course.sums)
            first = first_check(goal, 0, _kind_of(x0, at_first, goal.tol), is_small=gauge.is_small)
            log = Log(0, start, first)
            del at_first, start  # the loop lets go of what it no longer needs
        bar = Bar(max_iter, goal.tol) if progress and layout.rank == 0 and sys.stderr else None
        loop = Loop(
            prepared=prepared,
            course=course,
            gauge=gauge,
            goal=goal,
            log=log,
            max_iter=max_iter,
            started=started,
            history=history,
            callback=callback,
            checkpoints=checkpoints,
            bar=bar,
        )
        result = None
        try:
            with np.errstate(all="ignore"):
                result = _result(loop, *loop.finish(looks_first=bool(resumed and goal.tol)))
        finally:
            if bar:
                bar.close(is_complete=bool(result and result.converged))
    asked_for = Status.CONVERGED, Status.STOPPED, *([] if goal.tol else [Status.MAX_ITER])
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
    if isinstance(problem, NonlinearSum):
        from splitting._nonlinear import iterate_nonlinear

        return iterate_nonlinear(
            problem, algorithm, x0=x0, y0=y0, check_adjoint=check_adjoint, runner=runner
        )

    problem = as_problem(problem, algorithm, x0)
    with problem._layout.guard():
        prepared = prepare(problem, x0, y0, algorithm, check_adjoint=check_adjoint)
        proper, x = prepared.problem, prepared.start[0]
        kind = plan.runner_for(runner, proper, x)
        phase = plan.first_phase(proper, x, algorithm, kind, may_narrow=False)
        course = Course(proper, phase, prepared.start, kind)

    def states() -> Iterator[State]:
        while True:
            with proper._layout.guard():
                course.advance(1)
                point = prepared.exported(as_returned(proper, course.point(), x))
            yield State(*point, course.iteration)

    return states()


def _kind_of(x0: object, start: Measurement, tol: float) -> Start:
    """A result whose objective is now another one is that of a neighbouring problem."""
    if (
        tol
        and isinstance(x0, Result)
        and abs(start.objective - x0.objective) > tol * start.magnitude
    ):
        return "near"
    return "cold" if x0 is None else "perhaps a solution"


def _result(loop: Loop, ending: Ending, now: Measurement, record: Record) -> Result:
    problem, start, history = loop.prepared.problem, loop.prepared.start, tuple(loop.history)
    has_a_claim = ending.certificate in ("gap", "residual") or record.gap < math.inf
    if has_a_claim and dips_below_a_tangent(problem, now.point[0], [start[0], loop.log.earlier.x]):
        ending, record = not_convex(ending, problem), record._replace(gap=math.inf)
        history = tuple(r._replace(gap=math.inf) for r in history)
    if ending.certificate == "residual" and record.gap > abs(record.objective):
        record = record._replace(gap=math.inf)  # it says nothing
    # The compiled runner's arrays are handed over; the array runner's may be a function's own data.
    is_ours = loop.course.runner is not ArrayRunner and now.iteration > 0
    x, y = loop.prepared.exported(
        now.point, lambda v: v if is_ours and v is not start[1] else 1.0 * v
    )
    result = Result(
        x=x,
        y=y,
        status=ending.status,
        message=ending.message,
        certificate=ending.certificate,
        iterations=record.iteration,
        objective=record.objective,
        violation=now.violation,
        gap=record.gap,
        residual=record.residual,
        seconds=time.perf_counter() - loop.started,
        algorithm=loop.course.phase.algorithm,
        runner=loop.course.runner.name,
        history=history,
    )
    if ending.certificate:
        vars(result)["_tuning"] = loop.course.run.tuning
    return result
