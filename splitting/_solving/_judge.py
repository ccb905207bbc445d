"""Reads a run's checks: whether it is over, why, and when to look again."""

from __future__ import annotations

import math
from typing import NamedTuple

from splitting._solving._check import Check
from splitting._solving._criteria import Criterion, TimeLimit, Tolerance
from splitting._solving._result import Status

# A check costs up to six compiled steps. These spacings hold checks to a tenth of the run, and
# the steps that a long run takes past the tolerance under a third.
_FIRST_CHECK = 56
_CLOSEST = 8
_FARTHEST_SHARE = 0.33
_RUNAWAY = 1e12


class Ending(NamedTuple):
    status: Status
    message: str
    certificate: str | None = None


class _Sighting(NamedTuple):
    iteration: int
    shortfall: float
    norms: tuple[float, float]


class Judge:
    def __init__(self, stop: Criterion | None, check_every: int | None, iteration: int) -> None:
        self.stop, self._every = stop, check_every
        parts = [] if stop is None else list(stop._parts())
        self.tol = min((part.tol for part in parts if isinstance(part, Tolerance)), default=0.0)
        self._deadlines = [part.seconds for part in parts if isinstance(part, TimeLimit)]
        self._seen: list[_Sighting] = []
        self._best = _Sighting(iteration, math.inf, (0.0, 0.0))
        self.next_check = self._after(iteration)

    def deadline_passed(self, seconds: float) -> bool:
        return any(deadline <= seconds for deadline in self._deadlines)

    @property
    def progress(self) -> float:
        """The share of the way to the tolerance, on a logarithmic scale."""
        finite = [seen.shortfall for seen in self._seen if 1 < seen.shortfall < math.inf]
        return 1 - math.log(min(finite)) / math.log(max(1 / self.tol, *finite)) if finite else 0.0

    def ending(self, check: Check) -> Ending | None:
        """Judge a finite iterate."""
        self._deadlines = [deadline for deadline in self._deadlines if deadline > check.seconds]
        shortfall = None
        if self.stop is not None:
            if verdict := self.stop._verdict(check):
                status = Status.CONVERGED if verdict.certificate else Status.STOPPED
                return Ending(status, *verdict)
            shortfall = self.stop._shortfall(check)
        seen = _Sighting(check.iteration, shortfall or math.inf, check.certificate.norms)
        self._seen.append(seen)
        if seen.shortfall < 0.9 * self._best.shortfall:
            self._best = seen
        self.next_check = self._after(check.iteration)
        if not 1 < seen.shortfall < math.inf:
            return None
        if not check.bound.tends_to_zero and (cause := self._runaway(check, _RUNAWAY)):
            return Ending(Status.DIVERGED, cause)
        return self._at_precision_limit(check) if self._stalled(check) else None

    def out_of_steps(self, check: Check) -> Ending:
        if not self.tol:
            return Ending(Status.MAX_ITER, f"all {check.iteration} steps were taken")
        cause = None if check.bound.tends_to_zero else self._runaway(check, 3.0)
        message = f"{self._shortfall(check)} after max_iter = {check.iteration} steps"
        return Ending(Status.MAX_ITER, f"{message}: {cause or 'raise max_iter or tol'}")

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

    def _after(self, iteration: int) -> int:
        if self._every:
            return (iteration // self._every + 1) * self._every
        if self.stop is None:
            return iteration + max(_FIRST_CHECK, 3 * iteration)
        wait = max(_FIRST_CHECK, _FARTHEST_SHARE * iteration)
        if len(self._seen) > 1:
            (then, before, _), (now, after, _) = self._seen[-2:]
            if 1 < after < before < math.inf and then > 0:
                # Aim at where a power law through the last two checks meets the tolerance.
                growth = math.log(after) / math.log(before / after) * math.log(now / then)
                expected = now * (1.02 * math.exp(min(growth, 1.0)) - 1)
                wait = min(wait, max(expected, _CLOSEST, iteration / 20))
        return iteration + math.ceil(wait)

    def _stalled(self, check: Check) -> bool:
        gap, rounding, tends_to_zero = check.bound
        if tends_to_zero and gap <= 2 * rounding and rounding > self.tol * abs(check.objective):
            return True
        waited = check.iteration >= 3 * self._best.iteration + 4 * _FIRST_CHECK
        return waited and check.residual(1.0) <= math.sqrt(check.epsilon) / 3

    def _at_precision_limit(self, check: Check) -> Ending:
        if check.optimum_may_be_zero and check.relative_gap(floor=1.0) <= min(
            self.tol, 100 * check.epsilon
        ):
            return Ending(Status.CONVERGED, "the gap is zero to rounding, as is the optimum", "gap")
        advice = "use float64 data, or raise tol" if check.epsilon > 1e-10 else "raise tol"
        message = f"{self._shortfall(check)}, and the precision allows no more: {advice}"
        return Ending(Status.PRECISION_LIMIT, message)

    def _shortfall(self, check: Check) -> str:
        assert self.stop is not None
        shortfall = self.stop._shortfall(check) or 0.0
        if shortfall == math.inf:
            return "there is no finite measure of the error"
        return f"the error is {shortfall:.3g} times the tolerance {self.tol:g}"

    def _runaway(self, check: Check, factor: float) -> str | None:
        """An iterate far beyond its typical size and still growing tells what is wrong."""
        earlier = [seen for seen in self._seen if seen.iteration <= check.iteration / 2]
        if not earlier:
            return None
        sizes, norms = (check.sizes.x, check.sizes.y), check.certificate.norms
        causes = [
            "x grows without bound, so the problem is probably unbounded below",
            "y grows without bound, so the constraints are probably infeasible",
        ]
        growing = [
            cause
            for cause, now, then, size in zip(causes, norms, earlier[-1].norms, sizes, strict=True)
            if now > max(1.5 * then, factor * size)
        ]
        if len(growing) == 2:
            return "x and y grow without bound: the steps are too long, or there is no solution"
        return next(iter(growing), None)
