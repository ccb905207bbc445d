"""Reads a run's checks: whether it is over, why, and when to look again."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from splitting._core.blocks import Vector
from splitting._problem._verdict import rays
from splitting._problem._verdict.entries import wide
from splitting._solving._check import Check
from splitting._solving._criteria import Criterion, TimeLimit, Tolerance
from splitting._solving._result import Status
from splitting._solving._trail import Sighting, Trail
from splitting.engine._reductions import Part, Sums

_FIRST_CHECK = 2
_STEPS_A_CHECK = 8  # times what a check costs in steps, until the end is in sight
_FARTHEST_SHARE = 0.33  # of the steps so far; a long run overshoots the tolerance by no more
_PATIENCE = 200  # steps without progress, beyond thrice those that made some
_SINGLE_REACHES = 2e-5
_RUNAWAY = 1e30


class Ending(NamedTuple):
    status: Status
    message: str
    certificate: str | None = None


_INFEASIBLE = Ending(Status.INFEASIBLE, "the constraints are infeasible, as a checked ray proves")
_WITH_A_FALLING_RAY = {
    Status.INFEASIBLE: _INFEASIBLE,
    Status.CONVERGED: Ending(
        Status.UNBOUNDED, "the objective is unbounded below along a checked ray"
    ),
}


class Judge:
    """Decides at each check.

    Attributes:
        cost: About how many steps a check costs.
        next_check: The step at which it wants to look.
        expects_the_end: Whether that check is aimed at where the tolerance should be met.
    """

    def __init__(
        self,
        stop: Criterion | None,
        check_every: int | None,
        trail: Trail,
        find_a_point: Callable[[Check], Status],
        *,
        is_warm: bool,
    ) -> None:
        self.stop, self._every, self._trail, self.cost = stop, check_every, trail, 3
        parts = [] if stop is None else list(stop._parts())
        self.tol = min((part.tol for part in parts if isinstance(part, Tolerance)), default=0.0)
        trail.has_a_tolerance = bool(self.tol)
        self._deadlines = [part.seconds for part in parts if isinstance(part, TimeLimit)]
        self._best = Sighting(trail.origin, math.nan, math.inf, 0.0, math.inf)
        self._first_size, self._find_a_point = 0.0, find_a_point
        self._feasibility: Status | None = None
        self.expects_the_end = False
        self.next_check = self._after(trail.origin)
        if self.tol and not check_every:
            self.next_check = trail.origin + (0 if is_warm else _FIRST_CHECK)

    def deadline_passed(self, seconds: float) -> bool:
        return any(deadline <= seconds for deadline in self._deadlines)

    @property
    def progress(self) -> float:
        """The share of the way to the tolerance, on a logarithmic scale."""
        finite = [s.shortfall for s in self._trail.sightings if 1 < s.shortfall < math.inf]
        return 1 - math.log(min(finite)) / math.log(max(1 / self.tol, *finite)) if finite else 0.0

    def ending(self, check: Check) -> Ending | None:
        """Judge a finite iterate."""
        self._deadlines = [deadline for deadline in self._deadlines if deadline > check.seconds]
        is_stalled = bool(self.tol) and self._has_stalled(check)
        check.is_last |= is_stalled
        if self.stop is not None and (verdict := self.stop._verdict(check)):
            return Ending(Status.CONVERGED if verdict.certificate else Status.STOPPED, *verdict)
        shortfall = self._measure(check)
        seen = Sighting(check.iteration, check.objective, check.gap, check.violation, shortfall)
        ending = None
        if self.tol and shortfall > 1:
            ending = self._without_a_solution(check, seen)
            if not ending and (is_stalled or self._is_below_rounding(check)):
                ending = self._at_precision_limit(check)
        if seen.shortfall < 0.9 * self._best.shortfall:
            self._best = seen
        self._trail.sightings.append(seen)
        if self.tol and not ending and not _has_a_sure_gap(check):
            self._trail.keep(check.point, check.iteration)
        self.next_check = self._after(check.iteration)
        return ending

    def needs_more_digits(self) -> bool:
        """Whether the last check shows that single precision has given what it can."""
        last = self._trail.sightings[-1]
        earlier = self._trail.halfway(last.iteration)
        is_stuck = (
            earlier is not None
            and earlier.iteration > _PATIENCE / 4
            and last.shortfall >= earlier.shortfall
        )
        return is_stuck or last.shortfall * self.tol < _SINGLE_REACHES

    def out_of_steps(self, check: Check) -> Ending:
        if not self.tol:
            return Ending(Status.MAX_ITER, f"all {check.iteration} steps were taken")
        message = f"{self._shortfall(check)} after max_iter = {check.iteration} steps"
        return Ending(Status.MAX_ITER, f"{message}: {_suspect(check) or 'raise max_iter or tol'}")

    def not_finite(self, check: Check) -> Ending:
        norms = zip("xy", check.certificate.norms, strict=True)
        what = " and ".join(name for name, norm in norms if not math.isfinite(norm))
        return Ending(
            Status.DIVERGED,
            f"{what} became NaN or infinite by step {check.iteration}, so the last iterate that "
            "was seen to be finite is returned. Likely causes: steps that are too long, a stated "
            "norm or smoothness that is too small, a wrong adjoint, or a prox or operator that "
            "returns NaN",
        )

    def _measure(self, check: Check) -> float:
        shortfall = None if self.stop is None else self.stop._shortfall(check)
        return math.inf if shortfall is None or math.isnan(shortfall) else shortfall

    def _after(self, iteration: int) -> int:
        if self._every:
            return (iteration // self._every + 1) * self._every
        if self.stop is None:
            return iteration + max(_STEPS_A_CHECK * 7, 3 * iteration)
        if not iteration and self._trail.sightings:
            return 2 * _FIRST_CHECK
        wait = max(_STEPS_A_CHECK * self.cost, _FARTHEST_SHARE * iteration)
        if len(self._trail.sightings) > 1:
            (then, *_, before), (now, *_, after) = self._trail.sightings[-2:]
            if 1 < after < before < math.inf and then > 0:
                # Aim at where a power law through the last two checks meets the tolerance.
                growth = math.log(after) / math.log(before / after) * math.log(now / then)
                expected = now * (1.02 * math.exp(min(growth, 1.0)) - 1)
                self.expects_the_end = expected < wait
                wait = min(wait, max(expected, self.cost + 2, iteration / 20))
        return iteration + math.ceil(wait)

    def _without_a_solution(self, check: Check, seen: Sighting) -> Ending | None:
        """While the error does not fall, test the direction of travel for a proof."""
        trail, problem, (x, y) = self._trail, check.problem, check.point
        earlier = trail.halfway(check.iteration)
        if earlier is None or seen.shortfall < earlier.shortfall / 3:
            return None
        if not problem._is_convex or problem._layout.ranks > 1:
            return None
        size = math.hypot(*check.certificate.norms)
        self._first_size = self._first_size or size
        appraisal, (old_x, old_y) = check.appraisal, trail.newer
        if check.violation and problem.F:
            direction = wide(y) - wide(old_y)
            if rays.is_infeasible(appraisal.own, appraisal.terms[0], direction, trail.solver):
                return _INFEASIBLE
        may_fall = check.bound.gap == math.inf and seen.objective < earlier.objective
        if may_fall and self._feasibility is None:
            direction = wide(x) - wide(old_x)
            if rays.is_unbounded(appraisal.own, appraisal.terms, direction, trail.solver):
                # The ray proves it once some point is feasible, which a runaway x cannot show.
                is_feasible = not (check.violation and problem.F)
                self._feasibility = Status.CONVERGED if is_feasible else self._find_a_point(check)
                if ending := _WITH_A_FALLING_RAY.get(self._feasibility):
                    return ending
        if size > _RUNAWAY * self._first_size and seen.objective > earlier.objective:
            return Ending(
                Status.DIVERGED, "the iterates grow without bound: the steps are too long"
            )
        return None

    def _has_stalled(self, check: Check) -> bool:
        """Whether the error has long stopped falling, and the iterates move by rounding alone."""
        idle, useful = (
            check.iteration - self._best.iteration,
            self._best.iteration - self._trail.origin,
        )
        if idle < 2 * useful + _PATIENCE:
            return False
        is_long = idle >= 10 * (useful + _PATIENCE)
        share = math.sqrt(check.epsilon) / 3 if is_long else 300 * check.epsilon
        if _has_a_sure_gap(check):
            return check.bound.gap <= 10 * check.appraisal.resolution
        sums, norms = (check.certificate.primal, check.certificate.dual), check.certificate.norms
        sides = zip(sums, check.point, self._trail.newer, norms, strict=True)
        moves = [
            _distance(s, now, then) <= share * n for s, now, then, n in sides if now is not None
        ]
        if all(moves):
            return True
        error = self._best.shortfall * check.allowance(self.tol)
        return moves[0] and error <= 10 * check.appraisal.resolution

    def _is_below_rounding(self, check: Check) -> bool:
        gap, rounding, tends_to_zero = check.bound
        return (
            tends_to_zero
            and gap <= 2 * rounding
            and rounding > self.tol * abs(check.objective)
            and check.epsilon > self.tol / 4
        )

    def _at_precision_limit(self, check: Check) -> Ending:
        advice = "use float64 data, or raise tol" if check.epsilon > 1e-10 else "raise tol"
        cause = _suspect(check) or f"the precision allows no more: {advice}"
        return Ending(Status.PRECISION_LIMIT, f"{self._shortfall(check)}, and {cause}")

    def _shortfall(self, check: Check) -> str:
        if (shortfall := self._measure(check)) == math.inf:
            return "there is no finite measure of the error"
        return f"the error is {shortfall:.3g} times the tolerance {self.tol:g}"


def _has_a_sure_gap(check: Check) -> bool:
    """Whether the gap is sure to close, so that a large problem need keep no earlier point."""
    if check.trail.is_small or not check.bound.tends_to_zero:
        return False
    G = check.problem.G
    return G.coupled_axes == () and G.strong_convexity >= G.smoothness / 1e3


def _distance(sums: Sums, a: Vector, b: Vector) -> float:
    return sums.norm([Part(1.0, a), Part(-1.0, b)])


def _suspect(check: Check) -> str | None:
    problem = check.problem
    for f in (problem.G, problem.F):
        if f and f.is_convex and not f.has_exact_prox:
            return f"the prox of {f!r} is inexact: let it iterate longer, or write it as a sum"
    if not problem._is_convex:
        return "without convexity the steps need not settle: try ADMM with a larger penalty"
    return None
