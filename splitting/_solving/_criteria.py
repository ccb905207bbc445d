"""When to stop."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from splitting._core.arrays import like
from splitting._core.blocks import blockwise
from splitting._core.validation import checked_number, checked_vector
from splitting._solving._check import Check
from splitting._solving._result import State
from splitting.engine._reductions import Part, whole


class Verdict(NamedTuple):
    """Why a criterion is met, and which certificate, if any, that amounts to."""

    reason: str
    certificate: str | None = None


class Criterion(ABC):
    """A reason to stop. `a | b` is met when either is, and `a & b` when both are.

    A run counts as converged only if a `Gap` or a `Residual` is among the criteria that ended it.
    To write a criterion of your own, use `When`.
    """

    @abstractmethod
    def _verdict(self, check: Check) -> Verdict | None: ...

    def _shortfall(self, check: Check) -> float | None:
        """A tolerance's measure over the tolerance; None for a criterion that has none."""
        return None

    def _parts(self) -> Iterator[Criterion]:
        yield self

    def __or__(self, other: Criterion) -> Criterion:
        return _Either(self, other) if isinstance(other, Criterion) else NotImplemented

    def __and__(self, other: Criterion) -> Criterion:
        return _Both(self, other) if isinstance(other, Criterion) else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("combine criteria with | and &, not with `or` and `and`")


@dataclass(frozen=True)
class Tolerance(Criterion):
    tol: float

    def __post_init__(self) -> None:
        vars(self)["tol"] = checked_number("tol", self.tol, positive=True)


@dataclass(frozen=True)
class Gap(Tolerance):
    """A true duality gap is at most `tol` × |objective|, or both are zero to rounding.

    Where the gap at the iterate is infinite or slow to close, the dual point is restored, which
    costs a linear solve at each check. The criterion is never met if that fails too.
    """

    def _shortfall(self, check: Check) -> float:
        shortfall = check.gap_shortfall(self.tol)
        if shortfall <= 1 or _is_closing(check, shortfall) or not check.problem._is_convex:
            return shortfall
        check.trail.solver.is_patient = True
        near = check.residual_shortfall(self.tol)  # the restoration costs more, and does no better
        return min(shortfall, near if near > 10 else check.restored_shortfall(self.tol))

    def _verdict(self, check: Check) -> Verdict | None:
        return _by_the_gap(check, self.tol) if self._shortfall(check) <= 1 else None


@dataclass(frozen=True)
class Residual(Tolerance):
    """The residuals of the optimality conditions put the relative error within `tol`.

    Each constraint also holds to `tol`, relative to its own terms.
    """

    def _shortfall(self, check: Check) -> float:
        if not check.problem._is_convex:
            return check.fixed_point_shortfall(self.tol)
        return check.residual_shortfall(self.tol)

    def _verdict(self, check: Check) -> Verdict | None:
        if not self._shortfall(check) <= 1:
            return None
        if not check.problem._is_convex:
            reason = (
                f"x is a fixed point to {self.tol:g}. The problem is not convex, so that is all"
            )
            return Verdict(f"{reason}: it may not be a minimum", "fixed point")
        return Verdict(f"the residuals put the error within {self.tol:g}", "residual")


@dataclass(frozen=True)
class Certified(Tolerance):
    """What `tol` means: a gap if one closes at little further cost, and else the residuals."""

    def _shortfall(self, check: Check) -> float:
        shortfall = self._least_shortfall(check)
        # Beside a large objective the first steps already pass, with small entries still far off.
        return 2.0 if shortfall <= 1 and check.is_setting_out(self.tol) else shortfall

    def _least_shortfall(self, check: Check) -> float:
        gap = check.gap_shortfall(self.tol)
        if gap <= 1 or (_is_closing(check, gap) and not check.is_last):
            return gap
        residual = Residual(self.tol)._shortfall(check)
        if not residual <= 1 or not check.problem._is_convex:
            return min(gap, residual)
        if check.trail.solver.is_direct:
            gap = min(gap, check.restored_shortfall(self.tol))
        return gap if gap <= 1 or self._is_worth_waiting(check, gap) else residual

    def _is_worth_waiting(self, check: Check, gap: float) -> bool:
        trail = check.trail
        steps = check.iteration - trail.origin
        trail.accepted_at = steps if trail.accepted_at is None else trail.accepted_at
        is_early = 4 < steps < 4 * trail.accepted_at and (trail.is_small or not trail.confined)
        return gap * self.tol < 1 and is_early and not check.is_last

    def _verdict(self, check: Check) -> Verdict | None:
        if not self._shortfall(check) <= 1:
            return None
        if check.gap < math.inf and check.gap <= check.allowance(self.tol) and check.is_proven:
            return _by_the_gap(check, self.tol)
        return Residual(self.tol)._verdict(check)


def _by_the_gap(check: Check, tol: float) -> Verdict:
    if check.gap > tol * abs(check.objective):
        return Verdict("the objective and the duality gap are zero to rounding", "gap")
    return Verdict(f"the duality gap is within {tol:g} of |objective|", "gap")


def _is_closing(check: Check, shortfall: float) -> bool:
    """Whether the gap, at its present rate, meets the tolerance within four times the steps."""
    earlier = check.trail.halfway(check.iteration)
    if earlier is None or not earlier.iteration or not 0 < check.gap < earlier.gap < math.inf:
        return False
    rate = math.log(earlier.gap / check.gap) / math.log(1e-9 + check.iteration / earlier.iteration)
    return math.log(shortfall) <= rate * math.log(4 if check.trail.confined is None else 1.5)


@dataclass(frozen=True)
class TimeLimit(Criterion):
    """This many seconds of wall time have passed."""

    seconds: float

    def __post_init__(self) -> None:
        vars(self)["seconds"] = checked_number("seconds", self.seconds)

    def _verdict(self, check: Check) -> Verdict | None:
        return Verdict(f"{self.seconds:g} s have passed") if check.seconds >= self.seconds else None


@dataclass(frozen=True, eq=False)
class Distance(Criterion):
    """‖x − target‖ ≤ tol·‖target‖."""

    target: Any
    tol: float

    def __post_init__(self) -> None:
        vars(self)["tol"] = checked_number("tol", self.tol)

    def _verdict(self, check: Check) -> Verdict | None:
        x, sums = check.certificate.x, check.certificate.primal
        target = check.problem._layout.local(self.target)
        target = blockwise(like, checked_vector("target", target, tuple(x.shape)), x)
        near = sums.norm([Part(1.0, x), Part(-1.0, target)]) <= self.tol * sums.norm(whole(target))
        return Verdict(f"x is within {self.tol:g} of the target") if near else None


@dataclass(frozen=True)
class When(Criterion):
    """`predicate(state)` is true. It is asked at each check; a callback is called at each step."""

    predicate: Callable[[State], object]

    def _verdict(self, check: Check) -> Verdict | None:
        (met,) = check.problem._layout.largest([float(bool(self.predicate(check.state())))])
        return Verdict("the user's criterion is met") if met else None


@dataclass(frozen=True, repr=False)
class _Either(Criterion):
    first: Criterion
    second: Criterion

    def _parts(self) -> Iterator[Criterion]:
        yield from self.first._parts()
        yield from self.second._parts()

    def _met(self, check: Check) -> list[Verdict]:
        """The verdicts, a certificate first."""
        verdicts = (part._verdict(check) for part in (self.first, self.second))
        return sorted(filter(None, verdicts), key=lambda verdict: verdict.certificate or "~")

    def _shortfalls(self, check: Check) -> list[float]:
        shortfalls = (part._shortfall(check) for part in (self.first, self.second))
        return [shortfall for shortfall in shortfalls if shortfall is not None]

    def _verdict(self, check: Check) -> Verdict | None:
        return next(iter(self._met(check)), None)

    def _shortfall(self, check: Check) -> float | None:
        return min(self._shortfalls(check), default=None)

    def __repr__(self) -> str:
        return f"({self.first!r} | {self.second!r})"


class _Both(_Either):
    def _verdict(self, check: Check) -> Verdict | None:
        met = self._met(check)
        reason = ", and ".join(verdict.reason for verdict in met)
        return Verdict(reason, met[0].certificate) if len(met) == 2 else None

    def _shortfall(self, check: Check) -> float | None:
        return max(self._shortfalls(check), default=None)

    def __repr__(self) -> str:
        return f"({self.first!r} & {self.second!r})"
