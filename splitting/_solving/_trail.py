"""What a run has seen, from which the verdict takes its scales."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from splitting._core.blocks import size
from splitting._problem._verdict.appraisal import Past
from splitting._problem._verdict.entries import larger, moduli
from splitting._problem._verdict.implied_bounds import confined
from splitting._problem._verdict.restoration import Solver
from splitting._solving._course import Course, Point
from splitting.functions import ProxFunction

_SMALL = 10_000  # entries of x and y, below which a check costs mostly the interpreter's time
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
        accepted_at: The step at which the residuals first met the tolerance.
    """

    def __init__(self, course: Course, radius: float | None) -> None:
        self._problem, self.radius, self.solver = course.problem, radius, Solver()
        self.sightings: list[Sighting] = []
        self.accepted_at: int | None = None
        self.origin = course.iteration
        start = course.start if not course.iteration else _copied(course.solution())
        self.first, self._older, self.newer, self._newer_at = start, start, start, 0
        self._peaks: Point | None = None
        entries = sum(size(tuple(v.shape)) for v in start if v is not None)
        self.is_small = self._problem._layout.largest([entries])[0] < _SMALL

    @cached_property
    def confined(self) -> ProxFunction | None:
        """G on a box that holds a solution, if that can tighten the gap."""
        return None if self._problem.G.strong_convexity else confined(self._problem, self.first[0])

    def past(self) -> Past:
        return Past(*self._older, *(self._peaks or _moduli(self.first)))

    def keep(self, point: Point, iteration: int) -> None:
        (x, y), (_, _, peak_x, peak_y) = _moduli(point), self.past()
        self._peaks = larger(x, peak_x), None if y is None else larger(y, peak_y)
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


def _copied(point: Point) -> Point:
    return 1.0 * point[0], None if point[1] is None else 1.0 * point[1]
