"""The stopping criteria, as they apply to the outer steps."""

from __future__ import annotations

import math
from collections.abc import Callable

from splitting._core.arrays import like, norm
from splitting._core.blocks import blockwise
from splitting._core.validation import checked_vector
from splitting._solving.criteria import (
    Criterion,
    Distance,
    Gap,
    Residual,
    TimeLimit,
    When,
    _Both,
    _Either,
)
from splitting._solving.result import State


def tolerance_of(stop: Criterion | None) -> float:
    """The least tolerance that is asked for; 0 if none is."""
    if stop is None:
        return 0.0
    if any(isinstance(part, Gap) for part in stop._parts()):
        raise ValueError("a sum with a non-linear operator has no Gap to stop on: use tol")
    return stop._tolerance


def deadline_of(stop: Criterion | None) -> float:
    """The second at which the clock alone ends the run."""
    if isinstance(stop, _Either):
        combine = max if isinstance(stop, _Both) else min
        return combine(deadline_of(stop.first), deadline_of(stop.second))
    return stop.seconds if isinstance(stop, TimeLimit) else math.inf


def reasons(
    stop: Criterion | None, state: Callable[[], State], seconds: float, stationary: str | None
) -> list[str]:
    """Why the criterion is met; empty if it is not. A tolerance is met once x is `stationary`."""
    match stop:
        case _Either(first=first, second=second):
            one, other = (reasons(part, state, seconds, stationary) for part in (first, second))
            return [] if isinstance(stop, _Both) and not (one and other) else one + other
        case Residual() if stationary:
            return [stationary]
        case TimeLimit() if seconds >= stop.seconds:
            return [f"{stop.seconds:g} s have passed"]
        case When() if stop.predicate(state()):
            return ["the user's criterion is met"]
        case Distance():
            x = state().x
            target = blockwise(like, checked_vector("target", stop.target, tuple(x.shape)), x)
            if norm(x - target) <= stop.tol * norm(target):
                return [f"x is within {stop.tol:g} of the target"]
    return []
