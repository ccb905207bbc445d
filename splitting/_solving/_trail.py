"""What a run has seen, from which the verdict takes its scales."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from splitting._core.arrays import zeros_like
from splitting._core.blocks import Vector, blockwise, size
from splitting._problem._verdict.appraisal import FORGOTTEN, Past
from splitting._problem._verdict.entries import larger, largest, moduli, smaller
from splitting._problem._verdict.implied_bounds import confined
from splitting._problem._verdict.restoration import Solver
from splitting._solving._course import Course, Point
from splitting.functions import ProxFunction

_SMALL = 10_000  # entries of x and y, below which a check costs mostly the interpreter's time
_WARM_STEPS = 4  # a start that is a solution is to be known as one by then
_EARLY_CHECKS = 2
_ROTATION = 3  # so the earlier point is from between a ninth and a third of the way


class Sighting(NamedTuple):
    """One check. The shortfall is the error over the tolerance."""

    iteration: int
    objective: float
    gap: float
    violation: float
    shortfall: float


class Trail:
    """Earlier checks and earlier points.

    Attributes:
        radius: The user's bound on a solution's norm.
        sightings: The checks so far.
        has_a_tolerance: Whether the run is to be certified, which is worth more memory.
        accepted_at: The step at which the residuals first met the tolerance.
    """

    def __init__(self, course: Course, radius: float | None) -> None:
        self._problem, self.radius, self.solver = course.problem, radius, Solver()
        self.sightings: list[Sighting] = []
        self.accepted_at: int | None = None
        self.has_a_tolerance = False
        self.origin = course.iteration
        self._appraisal_cost = course.run._runner.steps_an_appraisal
        self._next_appraisal, self._last_shortfall = self.origin + self._appraisal_cost, 2.0
        start = course.start if not course.iteration else _copied(course.solution())
        self.first, self._older, self.newer, self._newer_at = start, start, start, 0
        self._peaks: Point | None = None
        self._early = [math.inf, math.inf]  # the largest entries of x and y at the first checks
        entries = sum(size(tuple(v.shape)) for v in start if v is not None)
        self.is_small = self._problem._layout.largest([entries])[0] < _SMALL

    @cached_property
    def confined(self) -> ProxFunction | None:
        """G on a box that holds a solution, if that can tighten the gap."""
        if self._problem.G.strong_convexity or not (self.has_a_tolerance or self.is_small):
            return None
        return confined(self._problem, self.first[0])

    def deferred_shortfall(self, iteration: int) -> float | None:
        """What stands for a large problem's appraisal until the steps have cost as much as it."""
        is_due = iteration >= self._next_appraisal or iteration <= self.origin + _WARM_STEPS
        return None if self.is_small or is_due else self._last_shortfall

    def note_appraisal(self, iteration: int, shortfall: float) -> None:
        if shortfall > 1:
            expected = (iteration - self.origin) * (min(math.sqrt(shortfall), 2.0) - 1)
            self._next_appraisal = iteration + max(self._appraisal_cost, int(expected))
            self._last_shortfall = shortfall

    def past(self, point: Point) -> Past:
        """An excursion must not set the scale, so the early and the present size cap the peaks."""
        now, peaks = self._extents(point), self._peaks or _moduli(self.first)
        limits = (max(a, b / FORGOTTEN) for a, b in zip(self._early, now, strict=True))
        x, y = (_capped(peak, limit) for peak, limit in zip(peaks, limits, strict=True))
        return Past(*self._older, x, y)

    def _extents(self, point: Point) -> list[float]:
        own = [0.0 if v is None else largest(moduli(v)) for v in point]
        return self._problem._layout.largest(own)

    def keep(self, point: Point, iteration: int) -> None:
        (x, y), (peak_x, peak_y) = _moduli(point), self._peaks or _moduli(self.first)
        self._peaks = larger(x, peak_x), None if y is None else larger(y, peak_y)
        if len(self.sightings) <= _EARLY_CHECKS:
            self._early = self._extents(self._peaks)
        if iteration - self.origin >= _ROTATION * self._newer_at:
            self._older, self.newer = self.newer, _copied(point)
            self._newer_at = iteration - self.origin

    def halfway(self, iteration: int) -> Sighting | None:
        """The last check in the first half of the steps, or else the first one."""
        middle = (self.origin + iteration) / 2
        early = [seen for seen in self.sightings if seen.iteration <= middle]
        return early[-1] if early else next(iter(self.sightings), None)

    @property
    def largest_objective(self) -> float:
        sizes = (abs(seen.objective) for seen in self.sightings)
        return max((size for size in sizes if size < math.inf), default=0.0)


def _moduli(point: Point) -> Point:
    return moduli(point[0]), None if point[1] is None else moduli(point[1])


def _capped(peak: Vector | None, limit: float) -> Vector | None:
    if peak is None or largest(peak) <= limit:
        return peak
    return blockwise(smaller, peak, zeros_like(peak) + limit)


def _copied(point: Point) -> Point:
    return 1.0 * point[0], None if point[1] is None else 1.0 * point[1]
