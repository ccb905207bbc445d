"""One look at a run: the measures from which criteria decide, each taken at most once."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

from splitting._core.arrays import epsilon, widest_epsilon
from splitting._core.pieces import pieces_in
from splitting._problem._verdict.appraisal import Appraisal
from splitting._problem._verdict.entries import largest, moduli, wide
from splitting._problem._verdict.gap import Bound, Certificate
from splitting._solving._course import Course, Point
from splitting._solving._result import Record, State
from splitting._solving._trail import Trail
from splitting.engine._reductions import Sums, whole
from splitting.functions._domain import nearest
from splitting.operators import LinearOperator
from splitting.operators._stencil import uniform_stencil

_YOUNG = 50  # steps
_STEADY = 30  # times the tolerance: if the objective still changes by more, the error is larger


class Check:
    """Valid until the run takes its next step. A shortfall is an error over its tolerance.

    Attributes:
        is_last: Whether the run can go no further, so that no better certificate is to come.
        gap: The best true bound on the error that has been found.
        residual: The estimated relative error; NaN until it is asked for.
    """

    def __init__(
        self, course: Course, point: Point, iteration: int, seconds: float, trail: Trail
    ) -> None:
        self.course, self.problem, self.trail = course, course.problem, trail
        self.point, self.iteration, self.seconds = point, iteration, seconds
        self.certificate = Certificate(self.problem, *point, course.run._runner.sums)
        self.epsilon, self.is_last, self.residual = epsilon(point[0]), False, math.nan
        self._proven = math.inf
        self._known: dict[tuple[str, float], float] = {}

    @property
    def finite(self) -> bool:
        return self.certificate.is_finite

    @cached_property
    def appraisal(self) -> Appraisal:
        self.trail.solver.steps = self.iteration
        return Appraisal(self.problem, *self.point, self.trail.past(self.point))

    @cached_property
    def objective(self) -> float:
        """With each violated constraint's argument moved onto its set."""
        plain = self.certificate.objective
        return self.appraisal.objective if plain == math.inf else plain

    @property
    def violation(self) -> float:
        return self.appraisal.violation if self.certificate.objective == math.inf else 0.0

    @cached_property
    def bound(self) -> Bound:
        if not self.problem._is_convex:
            return Bound(math.inf)
        return self.certificate.bound(self.trail.radius, self.trail.confined)

    @property
    def gap(self) -> float:
        if self._proven < math.inf:
            return self._proven
        return self.bound.gap if self.bound.tends_to_zero else math.inf

    @property
    def is_proven(self) -> bool:
        """Whether `gap` has been confirmed."""
        return self._proven < math.inf

    def fixed_point_shortfall(self, tol: float) -> float:
        """The last step's length over the iterate's. The loop keeps the iterate before it."""
        run = self.course.run
        if ("glance", 0) not in run.state or not self.course.has_glanced:
            return math.inf
        self.residual = _over(run.length([(1, "u"), (-1, "glance")]), run.length([(1, "u")]))
        return self.residual / tol

    def is_setting_out(self, tol: float) -> bool:
        """Whether a small problem's run is young, and some entry of x is still on its way."""
        trail, x = self.trail, self.point[0]
        if self.is_last or not trail.is_small or self.iteration - trail.origin >= _YOUNG:
            return False
        excess = moduli(x - trail.newer[0]) - moduli(x) * math.sqrt(tol)
        is_moving = largest(excess) > 100 * self.epsilon * largest(moduli(x))
        return bool(self.problem._layout.largest([float(is_moving)])[0])

    def gap_shortfall(self, tol: float) -> float:
        return self._once("gap", tol, self._gap_shortfall)

    def restored_shortfall(self, tol: float) -> float:
        """The same for the gap at a restored dual point."""
        return self._once("restored", tol, self._restored_shortfall)

    def residual_shortfall(self, tol: float) -> float:
        shortfall = self._once("residual", tol, self._residual_shortfall)
        self.residual = tol * shortfall
        return shortfall

    def allowance(self, tol: float) -> float:
        """The error allowed: tol·|objective|, or rounding if the objective is zero to that."""
        return self._once("allowance", tol, self._allowance)

    def _once(self, name: str, tol: float, compute: Callable[[float], float]) -> float:
        if (name, tol) not in self._known:
            self._known[name, tol] = compute(tol)
        return self._known[name, tol]

    def _allowance(self, tol: float) -> float:
        size, trail = abs(self.objective), self.trail
        size = self.appraisal.magnitude if math.isnan(size) else size
        has_fallen = size <= math.sqrt(tol) * trail.largest_objective
        is_new = not trail.sightings and (trail.is_small or not self.iteration)
        may_be_zero = (has_fallen or is_new or self.is_last) and not size > 2 * self.bound.gap
        if may_be_zero and size <= self.appraisal.resolution:
            return self.appraisal.resolution
        return tol * size

    def _gap_shortfall(self, tol: float) -> float:
        gap, allowed = self.bound.gap, self.allowance(tol) if self.bound.gap < math.inf else 0.0
        if gap <= allowed and self._has_long_sums:
            gap = self._confirmed_gap()
        if gap <= allowed:
            self._proven = gap
        elif not self.bound.tends_to_zero:
            return math.inf
        return _over(gap, allowed)

    @property
    def _has_long_sums(self) -> bool:
        """Whether an operator's rounding may exceed that of its result, unlike a stencil's."""
        p = self.problem
        inside = [A for A in pieces_in(p.G, p.F, p.E) if isinstance(A, LinearOperator)]
        entries = p.K.block_entries() if p.K else {}
        return (
            bool(inside) or entries is None or not all(uniform_stencil(A) for A in entries.values())
        )

    def _confirmed_gap(self) -> float:
        """The gap again, in double precision and with what the operators' rounding may hide."""
        gap, (x, y), problem = self.bound.gap, self.point, self.problem
        if epsilon(wide(x)) < self.epsilon:
            x, y = wide(x), None if y is None else wide(y)
            x = (
                nearest(problem.G, x)
                if self.certificate.primal.value(problem.G, whole(x)) == math.inf
                else x
            )
            if problem.F and self.certificate.dual.value(problem.F.conjugate, whole(y)) == math.inf:
                y = nearest(problem.F.conjugate, y)
            exact = Certificate(problem, x, y, Sums())
            gap = exact.bound(self.trail.radius, self.trail.confined).gap
            self.objective = exact.objective if gap < math.inf else self.objective
        return gap + self.appraisal.rounding

    def _restored_shortfall(self, tol: float) -> float:
        allowed = self.allowance(tol)
        gap = self.appraisal.restored_gap(tol, allowed / tol, self.trail.solver)
        if gap < self.gap:
            self._proven, self.objective = gap, self.appraisal.objective
        return _over(gap, allowed)

    def _residual_shortfall(self, tol: float) -> float:
        allowed = self.allowance(tol)
        if (least := _over(self._least_error(), allowed)) > 1:
            return least
        if not self.is_last and (deferred := self.trail.deferred_shortfall(self.iteration)):
            return deferred
        if self.course.in_single:
            return least  # such a check ends nothing, and the next one is in double precision
        shortfall = self._appraised_shortfall(tol, allowed)
        self.trail.note_appraisal(self.iteration, shortfall)
        return shortfall

    def _appraised_shortfall(self, tol: float, allowed: float) -> float:
        appraisal = self.appraisal
        is_zero = self.objective == 0 or allowed > tol * abs(self.objective)
        if is_zero and abs(appraisal.objective - appraisal.infimum()) <= allowed:
            # At its least value, the objective needs no dual variable: only constraints are left.
            shortfall = max(appraisal.infeasibility(tol), _over(appraisal.cost_of_mending, allowed))
        else:
            shortfall = appraisal.shortfall(tol, allowed / tol, self.trail.solver)
        if shortfall <= 1 and self._violation_may_stay():
            return 2.0
        if shortfall <= 1:
            self.objective = appraisal.objective
        return shortfall

    def _violation_may_stay(self) -> bool:
        """Whether a violation that is small beside far data may yet mean infeasibility."""
        earlier = self.trail.halfway(self.iteration)
        if not self.violation or not self.iteration or self.is_last:
            return False
        if earlier is not None and self.violation <= earlier.violation / 2:
            return False
        return self.appraisal.infeasibility(100 * self.epsilon) > 1

    def _least_error(self) -> float:
        """What the sums at hand already show of the estimate, which is costly on large arrays."""
        if not self.objective or (
            self.trail.is_small and self.epsilon > widest_epsilon(self.point[0])
        ):
            return 0.0
        of_F = self.certificate.residual_of_F
        least = of_F / 3 if of_F < math.inf else 0.0
        if not self.trail.is_small and self.trail.sightings and not self.is_last:
            least = max(least, abs(self.objective - self.trail.sightings[-1].objective) / _STEADY)
        return least

    def state(self) -> State:
        return self.course.state(self.point, self.iteration)

    def record(self) -> Record:
        return Record(self.iteration, self.seconds, self.objective, self.gap, self.residual)


def _over(error: float, allowed: float) -> float:
    return error / allowed if allowed > 0 and error >= 0 else 0.0 if error == 0 else math.inf
