"""When to stop."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from splitting._core.arrays import like
from splitting._core.blocks import blockwise
from splitting._core.validation import checked_number, checked_vector
from splitting._solving.checks import Situation
from splitting._solving.result import State
from splitting._solving.tolerances import Judgement, by_any_gap, by_either, by_the_residuals
from splitting.engine._reductions import Part, whole


class Criterion(ABC):
    """A reason to stop. `a | b` is met when either is, and `a & b` when both are.

    A run counts as converged only if a `Gap` or a `Residual` is among the criteria that ended it.
    To write a criterion of your own, use `When`.
    """

    @abstractmethod
    def _judge(self, s: Situation) -> Judgement: ...

    @property
    def _tolerance(self) -> float:
        """The least among its parts; 0 if none has one."""
        return min((part.tol for part in self._parts() if isinstance(part, Tolerance)), default=0.0)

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

    def _judge(self, s: Situation) -> Judgement:
        return by_any_gap(s, self.tol)


@dataclass(frozen=True)
class Residual(Tolerance):
    """The residuals of the optimality conditions put the relative error within `tol`.

    Each constraint also holds to `tol`, relative to its own terms.
    """

    def _judge(self, s: Situation) -> Judgement:
        return by_the_residuals(s, self.tol)


@dataclass(frozen=True)
class Certified(Tolerance):
    """What `tol` means: a gap if one closes at little further cost, and else the residuals."""

    def _judge(self, s: Situation) -> Judgement:
        return by_either(s, self.tol)


@dataclass(frozen=True)
class TimeLimit(Criterion):
    """This many seconds of wall time have passed."""

    seconds: float

    def __post_init__(self) -> None:
        vars(self)["seconds"] = checked_number("seconds", self.seconds)

    def _judge(self, s: Situation) -> Judgement:
        return Judgement(f"{self.seconds:g} s have passed" if s.seconds >= self.seconds else None)


@dataclass(frozen=True, eq=False)
class Distance(Criterion):
    """‖x − target‖ ≤ tol·‖target‖."""

    target: Any
    tol: float

    def __post_init__(self) -> None:
        vars(self)["tol"] = checked_number("tol", self.tol)

    def _judge(self, s: Situation) -> Judgement:
        x, layout = s.now.point[0], s.now.gauge.problem._layout
        sums, target = layout.sums(s.now.sums)[0], layout.local(self.target)
        target = blockwise(like, checked_vector("target", target, tuple(x.shape)), x)
        near = sums.norm([Part(1.0, x), Part(-1.0, target)]) <= self.tol * sums.norm(whole(target))
        return Judgement(f"x is within {self.tol:g} of the target" if near else None)


@dataclass(frozen=True)
class When(Criterion):
    """`predicate(state)` is true. It is asked at each check; a callback is called at each step."""

    predicate: Callable[[State], object]

    def _judge(self, s: Situation) -> Judgement:
        (met,) = s.now.gauge.problem._layout.largest([float(bool(self.predicate(s.state())))])
        return Judgement("the user's criterion is met" if met else None)


@dataclass(frozen=True, repr=False)
class _Either(Criterion):
    first: Criterion
    second: Criterion

    def _parts(self) -> Iterator[Criterion]:
        yield from self.first._parts()
        yield from self.second._parts()

    def _judge(self, s: Situation) -> Judgement:
        found = [part._judge(s) for part in (self.first, self.second)]
        met = [j for j in found if j.reason]
        met.sort(key=lambda j: (not j.certificate, j.certificate != "gap"))
        excesses = [j.excess for j in found if j.excess is not None]
        residuals = [j.residual for j in found if not math.isnan(j.residual)]
        return self._joined(met, excesses)._replace(
            gap=min(j.gap for j in found),
            residual=min(residuals, default=math.nan),
            has_passed=any(j.has_passed for j in found),
        )

    def _joined(self, met: list[Judgement], excesses: list[float]) -> Judgement:
        """From the judgements of the parts that are met, the best certificate first."""
        return next(iter(met), Judgement())._replace(excess=min(excesses, default=None))

    def __repr__(self) -> str:
        return f"({self.first!r} | {self.second!r})"


class _Both(_Either):
    def _joined(self, met: list[Judgement], excesses: list[float]) -> Judgement:
        reason = ", and ".join(str(j.reason) for j in met)
        both = met[0]._replace(reason=reason) if len(met) == 2 else Judgement()
        return both._replace(excess=max(excesses, default=None))

    def __repr__(self) -> str:
        return f"({self.first!r} & {self.second!r})"
