"""How a run can end, and what it then says."""

from __future__ import annotations

import math
from typing import NamedTuple

from splitting._core.arrays import SINGLE_FROM
from splitting._measures import Measurement
from splitting._problem import Problem
from splitting._solving.result import Status


class Ending(NamedTuple):
    status: Status
    message: str
    certificate: str | None = None


INFEASIBLE = Ending(Status.INFEASIBLE, "the constraints are infeasible, as a checked ray proves")
UNBOUNDED = Ending(Status.UNBOUNDED, "the objective is unbounded below along a checked ray")
RUNAWAY = Ending(Status.DIVERGED, "the iterates grow without bound: the steps are too long")
INTERRUPTED = Ending(Status.INTERRUPTED, "the run was interrupted; this is its last whole iterate")
CALLED_OFF = Ending(Status.STOPPED, "the callback asked to stop")


def out_of_steps(now: Measurement, excess: float, tol: float) -> Ending:
    steps = now.iteration
    if not tol:
        return Ending(Status.MAX_ITER, f"all {steps} steps were taken")
    advice = _suspect(now.gauge.problem) or "raise max_iter or tol"
    return Ending(
        Status.MAX_ITER, f"{_error(excess, tol)} after max_iter = {steps} steps: {advice}"
    )


def at_precision_limit(now: Measurement, excess: float, tol: float) -> Ending:
    advice = "use float64 data, or raise tol" if now.precision > SINGLE_FROM else "raise tol"
    cause = _suspect(now.gauge.problem) or f"the precision allows no more: {advice}"
    return Ending(Status.PRECISION_LIMIT, f"{_error(excess, tol)}, and {cause}")


def not_finite(now: Measurement) -> Ending:
    norms = zip("xy", now.norms, strict=True)
    what = " and ".join(name for name, norm in norms if not math.isfinite(norm))
    return Ending(
        Status.DIVERGED,
        f"{what} became NaN or infinite by step {now.iteration}, so the last finite iterate that "
        "was kept is returned. Likely causes: steps that are too long, a stated norm or smoothness "
        "that is too small, a wrong adjoint, or a prox or operator that returns NaN",
    )


def not_convex(ending: Ending, problem: Problem) -> Ending:
    cause = f"E = {problem.E!r} is not convex: it dips below its own tangent, so there is no gap"
    if ending.certificate:
        return Ending(Status.NOT_CONVEX, f"{cause}, and x is a stationary point only")
    return ending._replace(message=f"{ending.message}. {cause}")


def of_a_search(ending: Ending) -> Ending:
    """The ending of a solve with a falling ray, from that of its search for a feasible point."""
    if ending.status is Status.CONVERGED:
        return UNBOUNDED
    if ending.status in (Status.MAX_ITER, Status.PRECISION_LIMIT):
        found = "the objective falls along a checked ray, but no feasible point was found"
        return ending._replace(message=f"{found}: the problem is unbounded or infeasible")
    return ending


def _error(excess: float, tol: float) -> str:
    if excess == math.inf:
        return "there is no finite measure of the error"
    if excess <= 1:
        return f"the error seems to be within the tolerance {tol:g}, but that is not confirmed"
    return f"the error is {excess:.3g} times the tolerance {tol:g}"


def _suspect(problem: Problem) -> str | None:
    for f in (problem.G, problem.F):
        if f and f.is_convex and not f.has_exact_prox:
            return f"the prox of {f!r} is inexact: let it iterate longer, or write it as a sum"
    if not problem._is_convex:
        return "without convexity the steps need not settle: try ADMM with a larger penalty"
    return None
