"""One look at a run: the measures from which criteria decide, each taken at most once."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from splitting._core.arrays import epsilon
from splitting._core.blocks import Vector
from splitting._core.pieces import walk
from splitting._problem._certificate import Bound, Certificate, Sizes
from splitting._solving._result import Record, State
from splitting.algorithms._run import Run
from splitting.functions._catalogue.quadratic_base import OperatorFunction

NEGLIGIBLE = 1e-3
"""A norm counts as at least this share of its typical size, so that a solution of zero ends."""


class GapTerms(NamedTuple):
    """What a gap may be built from: a bound on ‖x‖, and G's conjugate."""

    radius: float | None
    by_conjugate: bool


def conjugate_serves(run: Run, tol: float) -> bool:
    """False if G is so ill-conditioned that its gap, though finite, is as good as infinite.

    G's share of the gap is up to its condition number κ times the squared residual. Beyond
    κ = 100/tol, as in deblurring, it would need the residual far below the tolerance.
    """
    G = run.problem.G
    gamma, least = G.strong_convexity, tol / 100
    if not gamma and not any(isinstance(piece, OperatorFunction) for piece in walk(G)):
        return True
    if G.smoothness < math.inf:
        return gamma >= least * G.smoothness
    sizes = run.balance.estimate.sizes
    return not 0 < gamma < least * sizes.force / sizes.x


class Check:
    """Valid until the run takes its next step."""

    def __init__(
        self,
        run: Run,
        point: tuple[Vector, Vector | None],
        iteration: int,
        seconds: float,
        terms: GapTerms,
    ) -> None:
        self.run, self.iteration, self.seconds, self._terms = run, iteration, seconds, terms
        self.certificate = Certificate(run.problem, *point, run.runner.sums)
        self.epsilon = epsilon(point[0])
        self._residuals: dict[float, float] = {}

    @property
    def sizes(self) -> Sizes:
        return self.run.balance.estimate.sizes

    @property
    def finite(self) -> bool:
        return math.isfinite(sum(self.certificate.norms))

    @property
    def objective(self) -> float:
        return self.certificate.objective

    @cached_property
    def bound(self) -> Bound:
        return self.certificate.bound(self._terms.radius, by_conjugate=self._terms.by_conjugate)

    @property
    def optimum_may_be_zero(self) -> bool:
        return abs(self.objective) <= 2 * self.bound.gap < math.inf

    def relative_gap(self, floor: float = NEGLIGIBLE**2) -> float:
        """The gap over |objective|, or over a share of the problem's scale if that may be zero."""
        gap, reference = self.bound.gap, abs(self.objective)
        if gap in (0.0, math.inf):
            return gap
        if self.optimum_may_be_zero:
            reference = max(reference, floor * self.sizes.x * self.sizes.force)
        return gap / reference

    def residual(self, floor: float) -> float:
        if floor not in self._residuals:
            primal, dual = self.certificate.residual(self.sizes, floor)
            self._residuals[floor] = math.inf if math.isnan(primal + dual) else max(primal, dual)
        return self._residuals[floor]

    def state(self) -> State:
        return exported_state(self.run, self.certificate.x, self.certificate.y, self.iteration)

    def record(self) -> Record:
        gap = self.bound.gap if self.bound.tends_to_zero else math.inf
        residual = next(iter(self._residuals.values()), math.nan)
        return Record(self.iteration, self.seconds, self.objective, gap, residual)


def exported_state(run: Run, x: Vector, y: Vector | None, iteration: int) -> State:
    """A copy for the user."""
    layout = run.problem._layout
    y = None if y is None else layout.exported(1.0 * y, dual=True)
    return State(layout.exported(1.0 * x), y, iteration)
