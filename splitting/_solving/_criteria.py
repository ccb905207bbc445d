"""When to stop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from splitting._core.arrays import like
from splitting._core.blocks import blockwise
from splitting._core.validation import checked_number, checked_vector
from splitting._solving._check import NEGLIGIBLE, Check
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
    """The duality gap is at most `tol` × |objective|. Never met where the gap is infinite.

    Where the optimum may be zero, |objective| counts as at least 10⁻⁶ of the problem's own scale.
    """

    def _shortfall(self, check: Check) -> float:
        return check.relative_gap() / self.tol

    def _verdict(self, check: Check) -> Verdict | None:
        if not self._shortfall(check) <= 1:
            return None
        of = (
            "the problem's scale (the optimum is zero)"
            if check.optimum_may_be_zero
            else "|objective|"
        )
        return Verdict(f"the duality gap is within {self.tol:g} of {of}", "gap")


@dataclass(frozen=True)
class Residual(Tolerance):
    """The relative residuals of both optimality conditions are at most `tol`."""

    def _shortfall(self, check: Check) -> float:
        # A floor under the rounding error would keep a solution of zero from ever being accepted.
        floor = min(max(NEGLIGIBLE, 100 * check.epsilon / self.tol), 1.0)
        return check.residual(floor) / self.tol

    def _verdict(self, check: Check) -> Verdict | None:
        reason = f"the primal and dual residuals are within {self.tol:g}"
        return Verdict(reason, "residual") if self._shortfall(check) <= 1 else None


@dataclass(frozen=True)
class Certified(Tolerance):
    """What `tol` means: the gap where it is finite, and else the residuals."""

    def _shortfall(self, check: Check) -> float:
        best = Gap if check.bound.tends_to_zero else Residual
        return best(self.tol)._shortfall(check)

    def _verdict(self, check: Check) -> Verdict | None:
        verdict = Gap(self.tol)._verdict(check)
        if verdict or check.bound.tends_to_zero:
            return verdict
        verdict = Residual(self.tol)._verdict(check)
        return verdict and verdict._replace(reason=f"{verdict.reason}; no usable gap exists")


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
        target = check.run.problem._layout.local(self.target)
        target = blockwise(like, checked_vector("target", target, tuple(x.shape)), x)
        near = sums.norm([Part(1.0, x), Part(-1.0, target)]) <= self.tol * sums.norm(whole(target))
        return Verdict(f"x is within {self.tol:g} of the target") if near else None


@dataclass(frozen=True)
class When(Criterion):
    """`predicate(state)` is true. It is asked at each check; a callback is called at each step."""

    predicate: Callable[[State], object]

    def _verdict(self, check: Check) -> Verdict | None:
        (met,) = check.run.problem._layout.largest([float(bool(self.predicate(check.state())))])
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
