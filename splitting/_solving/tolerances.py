"""When a point is within a tolerance. docs/convergence.md states these tests in the same words."""

from __future__ import annotations

import math
from typing import NamedTuple

from splitting._core.arrays import SINGLE_FROM, epsilon
from splitting._core.blocks import Vector
from splitting._measures import Measurement
from splitting._solving.checks import Situation, steps_to_reach

# The contract allows 10 times the tolerance. The estimate tracks the error; the guard bounds it.
_ESTIMATE_ALLOWED = 2.0
_GUARD_ALLOWED = 5.0
_VIOLATION_ALLOWED = 2.0
_ESTIMATE_OVERSTATES = 3.0  # up to this factor, in a run that converges fast
_WAIT_FOR_A_GAP = 2.0  # times the steps at which the estimate passed
_TILES_COST = 150  # steps, roughly
_TILES_GAIN = 10.0  # at most, over the transform's bound
_FIRST_STEPS = 50  # in which a small problem's entries must also have settled
_OFFSET_BELOW = 1 / 30  # the spread of x beside its mean
WARM_STEPS = 4  # by which a start that is a solution is to be known as one


def default_tolerance(x: Vector) -> float:
    return 1e-4 if epsilon(x) > SINGLE_FROM else 1e-6


class Judgement(NamedTuple):
    """What a criterion finds.

    Attributes:
        reason: Why it is met; None if it is not.
        certificate: What that amounts to, if anything.
        excess: The error over the tolerance, if the criterion has one.
        gap: The least gap that was found.
        residual: The estimated relative error, if it was needed.
        has_passed: Whether the estimate is within the tolerance, whatever else is missing.
        measurement: The point that was found to be within it.
    """

    reason: str | None = None
    certificate: str | None = None
    excess: float | None = None
    gap: float = math.inf
    residual: float = math.nan
    has_passed: bool = False
    measurement: Measurement | None = None


def by_the_gap(s: Situation, tol: float, gap: float | None = None) -> Judgement:
    """On a given true gap, or on the one at hand."""
    now = s.now
    if gap is None:
        gap = now.bound.gap
        # A gap that misses the tolerance may still stand in for the guard.
        limit = _GUARD_ALLOWED if now.bound.tends_to_zero else 1.0
        if gap < math.inf and gap <= limit * _allowed(s, tol, gap):
            gap = now.proven_gap
        elif not now.bound.tends_to_zero:
            gap = math.inf
    excess = _over(gap, _allowed(s, tol, gap)) if gap < math.inf else math.inf
    if not excess <= 1:
        return Judgement(excess=excess, gap=gap)
    reason = f"the duality gap is within {tol:g} of |objective|"
    if gap > tol * now.magnitude:
        reason = "the objective and the duality gap are zero to rounding"
    return Judgement(reason, "gap", excess, gap, measurement=now)


def by_any_gap(s: Situation, tol: float) -> Judgement:
    """On the gap at hand, or on one from a linear solve, however long that takes."""
    plain = by_the_gap(s, tol)
    if plain.reason or not s.now.gauge.problem._is_convex or _closes_by(s, plain, 4 * s.now.steps):
        return plain
    near = _by_the_estimate(s, tol)  # the linear solve costs more, and does no better
    if near.excess is not None and near.excess > 5:
        return plain._replace(excess=min(plain.excess or math.inf, near.excess))
    return _better(plain, _by_a_restored_gap(s, tol, may_iterate=True))


def by_the_residuals(s: Situation, tol: float) -> Judgement:
    if not s.now.gauge.problem._is_convex:
        return _as_a_fixed_point(s, tol)
    s, found = _at_the_better_point(s, tol)
    return _guarded(s, tol, found) if found.has_passed else found


def by_either(s: Situation, tol: float) -> Judgement:
    """On a gap if one closes at little further cost, and else on the residuals."""
    gauge = s.now.gauge
    if not gauge.problem._is_convex:
        return _as_a_fixed_point(s, tol)
    gap = Judgement(excess=math.inf)
    if gauge.is_small or gauge.has_sure_gap:
        gap = by_the_gap(s, tol)
        if gap.reason or (gauge.needs_only_the_gap and gap.gap < math.inf and not s.is_last):
            return _once_settled(s, tol, gap)
    s, found = _at_the_better_point(s, tol)
    if not found.has_passed:
        return _better(found, gap)
    gap = by_the_gap(s, tol)
    if not (gap.reason or gauge.route or _is_worth_waiting_for(s, gap)):
        gap = _better(gap, _by_a_restored_gap(s, tol))
    if not (gap.reason or _is_worth_waiting_for(s, gap)):
        return _once_settled(s, tol, _guarded(s, tol, found._replace(gap=gap.gap)))
    return _once_settled(s, tol, gap._replace(residual=found.residual, has_passed=True))


def _is_worth_waiting_for(s: Situation, gap: Judgement) -> bool:
    """Whether to take further steps for the gap, though the estimate has passed."""
    now, in_earlier_phases = s.now, s.now.iteration - s.now.steps
    passed_at = in_earlier_phases + min(s.last.passed_at, now.steps)
    limit = _WAIT_FOR_A_GAP * passed_at - in_earlier_phases
    if s.is_last or not WARM_STEPS < now.steps < limit:
        return False
    is_a_guard = (gap.excess or math.inf) <= _GUARD_ALLOWED
    if now.gauge.is_small or now.gauge.has_sure_gap:
        return is_a_guard or _closes_by(s, gap, limit)
    # Off a grid, any other guard costs more than those steps.
    return not now.gauge.route and gap.gap < math.inf and not is_a_guard


def _by_a_restored_gap(s: Situation, tol: float, *, may_iterate: bool = False) -> Judgement:
    allowed = _GUARD_ALLOWED * _allowed(s, tol, s.now.estimate)
    return by_the_gap(s, tol, s.now.restored_gap(allowed, may_iterate=may_iterate))


def _at_the_better_point(s: Situation, tol: float) -> tuple[Situation, Judgement]:
    """A constraint or an objective whose terms all vanish is met only once they are exactly 0."""
    now, found = s.now, _by_the_estimate(s, tol)
    if found.has_passed or not s.past:
        return s, found
    is_vanishing = now.magnitude <= min(tol * s.last.peak, 10 * now.estimate)
    if is_vanishing or (now.violation and now.estimate <= _ESTIMATE_ALLOWED * tol * now.magnitude):
        other = s._replace(now=now.without_vanishing_entries)
        is_no_worse = other.now.magnitude <= now.magnitude * (1 + _GUARD_ALLOWED * tol)
        if is_no_worse and (rounded := _by_the_estimate(other, tol)).has_passed:
            return other, rounded
    return s, found


def _by_the_estimate(s: Situation, tol: float) -> Judgement:
    """The estimate from the travel, then the constraints. It never has a certificate."""
    now, lag = s.now, 0.0
    if _is_at_its_infimum(s, tol):
        excess = 0.0
    else:
        allowed = _ESTIMATE_ALLOWED * _allowed(s, tol, now.estimate)
        excess = _over(now.estimate, allowed)
        # Beside costly steps a bound is cheap, and is as good as an estimate of the same size.
        is_near = 1 < excess < _ESTIMATE_OVERSTATES and now.gauge.route and now.gauge.has_long_sums
        if is_near and (bound := now.guard_on_a_grid(allowed)):
            excess = min(excess, _over(bound, allowed))
            # It must pass too, so the next check need not come sooner than it can.
            lag = math.sqrt(_over(bound, allowed) * _ESTIMATE_ALLOWED / _GUARD_ALLOWED)
    if excess <= 1 and now.violation:
        allowed = _ESTIMATE_ALLOWED * _allowed(s, tol, now.estimate)
        excess = max(excess, now.relative_violation(tol) / (_VIOLATION_ALLOWED * tol))
        excess = max(excess, _over(now.cost_of_feasibility, allowed)) if excess <= 1 else excess
    return Judgement(excess=max(excess, lag), residual=tol * excess, has_passed=excess <= 1)


def _guarded(s: Situation, tol: float, found: Judgement) -> Judgement:
    """A judgement by the estimate, with a certificate once nothing can be hidden from it."""
    now, allowed = s.now, _GUARD_ALLOWED * _allowed(s, tol, s.now.estimate)
    if found.gap > allowed and not _is_at_its_infimum(s, tol):
        bound = now.guard_on_a_grid(allowed)
        if bound and allowed < bound < _TILES_GAIN * allowed and _has_waited_twice_as_long(s):
            # Only a bound that passes counts, or it would draw the next check nearer.
            bound = tight if (tight := now.guard_by_tiles()) <= allowed else bound
        # The grid's bound ignores the data's operator, and is far too high if the prior is weak.
        is_hopeless = bound and bound > 30 * allowed and now.steps > 1.5 * s.last.passed_at
        if bound is None or (is_hopeless and now.gauge.has_an_operator_off_the_route):
            bound = now.guard(allowed)
        if not (excess := _over(bound, allowed)) <= 1:
            return found._replace(excess=excess)
    if now.violation and _violation_may_stay(s):
        return found
    reason = f"the residuals put the error within {tol:g}"
    return found._replace(reason=reason, certificate="residual", measurement=now)


def _has_waited_twice_as_long(s: Situation) -> bool:
    """Whether the steps since the estimate passed reach a new doubling of tiles' cost."""
    waits = (max(steps - s.last.passed_at, 0) for steps in (s.last.steps, s.now.steps))
    before, now = (int(wait // _TILES_COST).bit_length() for wait in waits)
    return now > before


def _as_a_fixed_point(s: Situation, tol: float) -> Judgement:
    """On the way that is left, if x's speed goes on falling as a power of the steps.

    It must have been short for half of the steps, so that a fading start hides no slow drift.
    """
    now, last = s.now, s.last
    speed, before = speed_of(now), last.speed
    left = math.inf if speed or not now.steps else 0.0
    if 0 < speed < before < math.inf:
        middles = last.steps + now.steps, last.steps + (s.past[-2].steps if s.past[1:] else 0)
        power = math.log(before / speed) / math.log(middles[0] / middles[1])
        left = speed * now.steps / (power - 1) if power > 1 else math.inf
    found = Judgement(excess=left / tol, residual=left, has_passed=left <= tol)
    if left and not (found.has_passed and now.steps >= 2 * last.passed_at):
        return found
    reason = f"x is a fixed point to {tol:g}. The problem is not convex, so that is all"
    return found._replace(
        reason=f"{reason}: it may not be a minimum", certificate="fixed point", measurement=now
    )


def speed_of(now: Measurement) -> float:
    """The point's relative travel a step, beyond what rounding accounts for."""
    travel = max(now.travels[0] - 8 * now.precision, 0.0)
    return travel / (now.steps - now.earlier.steps) if now.steps else math.inf


def _once_settled(s: Situation, tol: float, found: Judgement) -> Judgement:
    """Beside a large objective the first steps already pass, with small entries still far off."""
    now = s.now
    is_early = found.reason and now.gauge.is_small and now.steps < _FIRST_STEPS and not s.is_last
    if is_early and all(check.excess <= 1 for check in s.past) and now.has_a_moving_entry(tol):
        return found._replace(reason=None, certificate=None)
    return found


def _violation_may_stay(s: Situation) -> bool:
    """Whether a violation that is small beside far data may yet mean infeasibility."""
    now = s.now
    if not now.steps or s.is_last or now.violation <= s.halfway.violation / 2:
        return False
    return now.relative_violation(100 * now.precision) > 200 * now.precision


def _allowed(s: Situation, tol: float, error: float) -> float:
    """The error allowed: tol·|objective|, or rounding if the objective is zero to that."""
    return s.now.resolution.total if _is_zero_to_rounding(s, tol, error) else tol * s.now.magnitude


def _is_zero_to_rounding(s: Situation, tol: float, error: float) -> bool:
    """Whether the objective has been small for a while, and rounding explains what is left.

    Far from the origin, rounding can exceed an optimum that is not zero at all.
    """
    now = s.now
    has_fallen = abs(s.last.objective) <= math.sqrt(tol) * s.last.peak
    if s.is_last:  # there is no while to wait for
        has_fallen = not s.past or now.magnitude <= math.sqrt(tol) * s.last.peak
    if not (has_fallen or not now.steps) or now.magnitude > 2 * error:
        return False
    if not now.is_explained_by_rounding:
        return False
    # Terms that cancel can hide a negative optimum.
    if now.precision > SINGLE_FROM and now.infimum < 0:
        return False
    return _no_offset_explains_it(s)


def _no_offset_explains_it(s: Situation) -> bool:
    """Whether the objective would be rounding still, if x had no offset to coarsen its digits."""
    now, is_double = s.now, s.now.precision < SINGLE_FROM
    is_final = is_double and s.is_last  # half of the digits are then enough
    if now.relative_spread >= (math.sqrt(now.precision) if is_final else _OFFSET_BELOW):
        return True
    if now.cost_of_feasibility and not is_final:
        return False  # the zero may have been bought with a violation
    if is_double:
        return now.is_explained_by_few_digits
    # Single precision has too few digits to tell, unless x or the objective is exact.
    return not now.magnitude or now.relative_spread <= now.precision


def _is_at_its_infimum(s: Situation, tol: float) -> bool:
    """At its least value the objective needs no dual variable, and only constraints are left."""
    now = s.now
    if now.objective and not _is_zero_to_rounding(s, tol, now.estimate):
        return False
    return abs(now.objective - now.infimum) <= _allowed(s, tol, math.inf)


def _closes_by(s: Situation, found: Judgement, step: float) -> bool:
    """Whether a gap, at its present rate, meets the tolerance by a step."""
    earlier = s.halfway if s.halfway.gap < math.inf else s.last
    if not (found.excess and 0 < found.gap < math.inf):
        return False
    before = found.excess * earlier.gap / found.gap
    return steps_to_reach(earlier.steps, before, s.now.steps, found.excess) <= step


def _better(a: Judgement, b: Judgement) -> Judgement:
    best = min(a, b, key=lambda found: math.inf if found.excess is None else found.excess)
    return best._replace(gap=min(a.gap, b.gap), residual=a.residual)


def _over(error: float, allowed: float) -> float:
    return error / allowed if allowed > 0 and error >= 0 else 0.0 if error == 0 else math.inf
