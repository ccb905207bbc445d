"""The outer loop, with its limits, its callback and its result."""

from __future__ import annotations

import contextlib
import itertools
import math
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from splitting._nonlinear.limits import deadline_of, reasons, tolerance_of
from splitting._nonlinear.prepare import prepare
from splitting._nonlinear.prox_linear import ProxLinear
from splitting._solving.checks import Check
from splitting._solving.criteria import Criterion, Residual
from splitting._solving.progress import Bar
from splitting._solving.result import ConvergenceWarning, Record, Result, State, Status
from splitting._solving.tolerances import default_tolerance
from splitting.algorithms import PDPS, Algorithm
from splitting.functions._calculus.nonlinear import NonlinearSum


def solve_nonlinear(
    objective: NonlinearSum,
    algorithm: Algorithm | None,
    x0: Any,
    tol: float | None,
    stop: Criterion | None,
    max_iter: int,
    callback: Callable[[State], object] | None,
    progress: bool,
    options: dict[str, Any],
    refused: dict[str, Any],
) -> Result:
    """`solve`, for a sum that holds `f @ N`. The algorithm and the options serve the models."""
    started = time.perf_counter()
    objective, x = prepare(objective, x0, **refused)
    tol = default_tolerance(x) if tol is None and stop is None else tol
    if tol:
        stop = Residual(tol) if stop is None else Residual(tol) | stop
    tol = tolerance_of(stop)
    method = ProxLinear(objective, x, tol or default_tolerance(x), algorithm, **options)
    history: list[Record] = []
    bar = Bar(max_iter, tol) if progress and sys.stderr else None

    def seconds() -> float:
        return time.perf_counter() - started

    def state() -> State:
        return State(1.0 * method.here.x, None, history[-1].iteration)

    def record(iteration: int) -> None:
        history.append(Record(iteration, seconds(), method.here.value, math.inf, method.residual))

    def ending() -> tuple[Status, str]:
        callback_stops = False
        while True:
            iteration = history[-1].iteration
            if met := reasons(stop, state, seconds(), method.stationary):
                status = Status.CONVERGED if method.stationary in met else Status.STOPPED
                return status, ", and ".join(dict.fromkeys(met))
            if callback_stops:
                return Status.STOPPED, "the callback ended the run"
            if method.stalled and (tol or method.stalled[0] is not Status.PRECISION_LIMIT):
                return method.stalled
            if iteration >= max_iter:
                return Status.MAX_ITER, f"the {max_iter} outer steps ran out"
            if method.step(deadline_of(stop) - seconds()):
                record(iteration + 1)
                answer = callback and callback(state())
                callback_stops = isinstance(answer, bool | np.bool_) and bool(answer)
                if bar:
                    excess = method.residual / tol if tol and method.residual >= 0 else math.inf
                    bar.show(iteration + 1, [Check(iteration + 1, best_excess=excess)], history)

    record(0)
    status = Status.INTERRUPTED
    try:
        with _prompt_interrupts():
            status, message = ending()
    except KeyboardInterrupt:
        message = "the run was interrupted, and x is the best point so far"
    finally:
        if bar:
            bar.close(is_complete=status is Status.CONVERGED)
    if status is Status.CONVERGED:
        message += ". The problem is not convex, so x is a stationary point only"
    elif status is not Status.STOPPED and (tol or status is not Status.MAX_ITER):
        warnings.warn(f"not converged: {message}", ConvergenceWarning, stacklevel=3)
    return Result(
        x=1.0 * method.here.x,
        y=None,
        status=status,
        message=message,
        certificate="fixed point" if status is Status.CONVERGED else None,
        iterations=history[-1].iteration,
        objective=method.here.value,
        violation=method.violation,
        gap=math.inf,
        residual=method.residual,
        seconds=seconds(),
        algorithm=method.convex.algorithm if method.convex else algorithm or PDPS(),
        runner=method.convex.runner if method.convex else "array",
        history=tuple(history),
    )


def iterate_nonlinear(
    objective: NonlinearSum, algorithm: Algorithm | None, *, x0: Any, y0: Any, **options: Any
) -> Iterator[State]:
    """`iterate`, for a sum that holds `f @ N`: the state after each outer step."""
    objective, x = prepare(objective, x0, y0=y0)
    method = ProxLinear(objective, x, default_tolerance(x), algorithm, **options)

    def states() -> Iterator[State]:
        for iteration in itertools.count(1):
            with _prompt_interrupts():
                method.step()
            yield State(1.0 * method.here.x, None, iteration)

    return states()


class _Interrupt(BaseException):
    """Ctrl-C, on its way out through a convex solve."""


@contextlib.contextmanager
def _prompt_interrupts() -> Iterator[None]:
    """Keep the convex solves from deferring Ctrl-C: one that converged meanwhile would drop it."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def interrupt(number: int, frame: object) -> None:
        raise _Interrupt

    try:
        signal.signal(signal.SIGINT, interrupt)  # a solve leaves any handler alone but Python's own
        yield
    except _Interrupt:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
