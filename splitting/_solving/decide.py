"""From the checks so far to what the run does next. Nothing here changes anything."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from splitting._core.arrays import SINGLE_FROM
from splitting._measures import Measurement
from splitting._solving import endings
from splitting._solving.checks import Check, Situation, steps_to_reach
from splitting._solving.criteria import Criterion
from splitting._solving.endings import Ending, at_precision_limit, out_of_steps
from splitting._solving.result import Status
from splitting._solving.tolerances import WARM_STEPS, Judgement, speed_of

_SPACING = 5  # times what a check costs in steps, until the end is in sight
_LONGEST_WAIT = 0.33  # of the steps so far; a long run overshoots the tolerance by no more
_IDLE_STEPS = 200  # steps without progress, beyond twice those that made some
_SINGLE_REACHES = 2e-5  # the relative error from which double precision takes over
_RUNAWAY = 1e30

Start: TypeAlias = Literal["cold", "near", "perhaps a solution"]
Turn: TypeAlias = Literal["to double precision", "to a feasible point"]


class Goal(NamedTuple):
    """What is fixed about a run's decisions.

    Attributes:
        cost: About how many steps a check costs.
        may_widen: Whether a phase in double precision can follow one in single.
    """

    stop: Criterion | None
    check_every: int | None
    cost: float
    may_widen: bool

    @property
    def tol(self) -> float:
        return 0.0 if self.stop is None else self.stop._tolerance


class Decision(NamedTuple):
    """End, or go on until the step `next_check`, perhaps in another phase.

    Attributes:
        measurement: Of the point to return, should the run end here.
        keeps: Whether this iterate is to be the earlier point of later checks.
    """

    check: Check
    residual: float
    measurement: Measurement
    ending: Ending | None
    turn: Turn | None
    next_check: int
    keeps: bool


def first_check(goal: Goal, origin: int, start: Start, *, is_small: bool) -> int:
    """In steps from the start, which is at the step `origin`."""
    if goal.check_every or not goal.tol:
        return _next_check(goal, [], Check(0), origin)
    cold = 2 if is_small else math.ceil(_SPACING * goal.cost / 2)
    return {"cold": cold, "near": WARM_STEPS, "perhaps a solution": 0}[start]


def decide(s: Situation, goal: Goal, origin: int) -> Decision:
    """Judge a finite iterate."""
    run = s.now
    is_single = run.precision > SINGLE_FROM and goal.may_widen
    is_stalled = bool(goal.tol) and not is_single and _has_stalled(s, goal.tol)
    found, judged = _judgement(s._replace(is_last=s.is_last or is_stalled), goal)
    check = _check(s, goal, found, judged)
    ending: Ending | None = None
    turn: Turn | None = None
    if found.certificate and judged.violation and judged.proves_infeasible():
        ending = endings.INFEASIBLE  # by less than the tolerance, beside data far from the origin
    elif found.reason:
        status = Status.CONVERGED if found.certificate else Status.STOPPED
        ending = Ending(status, found.reason, found.certificate)
    elif goal.tol and not check.excess <= 1 and _is_going_nowhere(s, check):
        ending, turn = _without_a_solution(s, check)
    if not (ending or turn):
        if is_single and _needs_more_digits(s, goal, check, judged):
            turn = "to double precision"
        elif goal.tol and (is_stalled or _is_below_rounding(run, judged, goal.tol, check)):
            ending = at_precision_limit(judged, check.excess, goal.tol)
    if s.is_last and not ending:
        ending = out_of_steps(judged, check.excess, goal.tol)
    next_check = _next_check(goal, s.past[-1:], check, origin)
    keeps = _is_worth_keeping(s, check, next_check)
    return Decision(check, found.residual, judged, ending, turn, next_check, keeps)


def _judgement(s: Situation, goal: Goal) -> tuple[Judgement, Measurement]:
    """A certificate is for the point that is returned, in the data's precision."""
    now, is_wider = s.now, s.now.precision < s.now.gauge.precision
    if is_wider:
        now = now.as_returned
    if goal.stop is None:
        return Judgement(gap=now.bound.gap if now.bound.tends_to_zero else math.inf), now
    found = goal.stop._judge(s._replace(now=now))
    if found.certificate and (final := now.as_returned.resolving(goal.tol)) is not now:
        now = final
        found = goal.stop._judge(s._replace(now=now))
    return found, (found.measurement if found.reason else None) or now


def _check(s: Situation, goal: Goal, found: Judgement, now: Measurement) -> Check:
    last, excess = s.last, math.inf if found.excess is None else found.excess
    gap = found.gap
    if not goal.tol and now.bound.tends_to_zero:
        gap = now.bound.gap
    has_improved = excess < 0.9 * last.best_excess
    size = abs(now.objective)
    return Check(
        steps=now.steps,
        objective=now.objective,
        gap=gap,
        violation=now.violation,
        excess=math.inf if math.isnan(excess) else excess,
        speed=math.nan if now.gauge.problem._is_convex else speed_of(now),
        best_excess=excess if has_improved else last.best_excess,
        best_at=now.steps if has_improved else last.best_at,
        passed_at=min(last.passed_at, now.steps) if found.has_passed else math.inf,
        peak=max(last.peak, size if size < math.inf else 0.0),
    )


def _next_check(goal: Goal, earlier: Sequence[Check], check: Check, origin: int) -> int:
    steps = check.steps
    if goal.check_every:
        return ((origin + steps) // goal.check_every + 1) * goal.check_every - origin
    if goal.stop is None:
        return steps + max(56, 3 * steps)
    if goal.tol and not steps:
        return WARM_STEPS
    wait = max(_SPACING * goal.cost, _LONGEST_WAIT * steps)
    for last in earlier:
        expected = steps_to_reach(last.steps, last.excess, steps, check.excess) - steps
        # An error that wavers just above the tolerance is soon looked at again.
        expected = min(expected, steps * (math.sqrt(check.excess) - 1))
        wait = min(wait, max(expected, goal.cost + 1, steps / 20))
    return steps + math.ceil(wait)


def _is_worth_keeping(s: Situation, check: Check, next_check: int) -> bool:
    """Whether this step is nearer to half of the next check's than the earlier point's is."""
    gauge, kept = s.now.gauge, s.now.earlier
    if not gauge.problem._is_convex or (check.violation and kept.y is None):
        return True
    is_gap_enough = gauge.needs_only_the_gap and gauge.is_tested and check.gap < s.last.gap
    if is_gap_enough and not gauge.is_small:
        return False
    return 4 * kept.steps * check.steps < next_check**2


def _is_going_nowhere(s: Situation, check: Check) -> bool:
    problem = s.now.gauge.problem
    is_falling = not s.past or check.excess < s.halfway.excess / 3
    return problem._is_convex and problem._layout.ranks == 1 and not is_falling


def _without_a_solution(s: Situation, check: Check) -> tuple[Ending | None, Turn | None]:
    """Test the direction of travel for a proof."""
    now, earlier = s.now, s.halfway
    is_infeasible = bool(now.violation and now.gauge.problem.F)
    if is_infeasible and now.proves_infeasible():
        return endings.INFEASIBLE, None
    may_fall = check.objective < earlier.objective and not now.is_bounded_below
    if may_fall and now.bound.gap == math.inf and now.has_a_falling_ray():
        # The ray proves it once some point is feasible, which a runaway x cannot show.
        return (None, "to a feasible point") if is_infeasible else (endings.UNBOUNDED, None)
    first = next((abs(c.objective) for c in s.past if 0 < abs(c.objective) < math.inf), math.inf)
    if check.objective > s.last.objective > earlier.objective > _RUNAWAY * first:
        return endings.RUNAWAY, None
    return None, None


def _needs_more_digits(s: Situation, goal: Goal, check: Check, judged: Measurement) -> bool:
    """Whether single precision has given what it can."""
    now = s.now
    if now.gauge.precision < now.precision:  # the data have more, so there is little to lose
        error = check.excess * goal.tol if goal.tol else now.estimate / (now.magnitude or 1.0)
        is_stuck = now.steps > _IDLE_STEPS / 2 and now.steps > 2 * check.best_at
        return judged is not now or error < _SINGLE_REACHES or is_stuck
    if not goal.tol:
        return False
    is_level = s.halfway.objective - check.objective <= goal.tol * now.magnitude / 2
    is_stuck = now.steps > _IDLE_STEPS / 2 and (is_level or now.steps > 2 * check.best_at)
    if is_stuck and now.travels[0] < math.sqrt(now.precision):
        return True
    return _is_below_rounding(now, now, goal.tol, check)


def _has_stalled(s: Situation, tol: float) -> bool:
    """Whether the error has long stopped falling, and the iterates move by rounding alone."""
    now, last = s.now, s.last
    idle = now.steps - last.best_at
    if idle < 2 * last.best_at + _IDLE_STEPS:
        return False
    is_long = idle >= 10 * (last.best_at + _IDLE_STEPS)
    share = math.sqrt(now.precision) / 3 if is_long else 300 * now.precision
    if now.travels[0] > share:
        return False
    return (
        now.travels[1] <= share
        or last.best_excess * tol * now.magnitude < 100 * now.resolution.total
    )


def _is_below_rounding(run: Measurement, judged: Measurement, tol: float, check: Check) -> bool:
    """Whether rounding alone, of the sums or of the point to the data's precision, exceeds tol."""
    if judged.precision > run.precision and not judged.violation:
        return judged.estimate > max(10 * run.estimate, 2 * tol * judged.magnitude)
    if check.gap == math.inf:
        return False
    gap, rounding, _ = judged.bound
    return gap <= 2 * rounding and rounding > tol * judged.magnitude and judged.precision > tol / 4
