"""The steps of one solve, through its phases."""

from __future__ import annotations

import math

import numpy as np

from splitting._core.arrays import SINGLE_FROM, all_finite, epsilon, library
from splitting._measures import Point
from splitting._measures.points import cast, mapped
from splitting._problem import Problem
from splitting._problem.warm_starts import WarmStarts
from splitting._solving.plan import Phase, next_phase
from splitting.algorithms import Run
from splitting.algorithms._run import Tuning
from splitting.engine._runner import Runner


class Course:
    """A run for each phase, each from where the last one stopped.

    Attributes:
        earlier_steps: The steps that were taken before the present run began.
    """

    def __init__(
        self,
        problem: Problem,
        phase: Phase,
        start: Point,
        runner: type[Runner],
        step: int = 0,
        tuning: Tuning | None = None,
    ) -> None:
        self.problem, self.start, self.runner = problem, start, runner
        self._first_step, self._tuning = step, tuning
        self.begin(phase, start, step)

    def begin(self, phase: Phase, point: Point, step: int) -> None:
        self.phase, self.earlier_steps = phase, step
        if library(point[0]) == "numpy":
            point = cast(point, np.zeros((), np.float64 if phase.is_double else np.float32))
        vars(self).pop("run", None)  # its memory goes first
        self.run = Run(phase.algorithm.recipe(self.problem), *point, self.runner)
        self.sums, self.warm_starts = self.run.sums, WarmStarts(self.run.problem)
        if self._tuning:
            self.run.tuning = self._tuning
            self._tuning = None  # a later phase is the same after a checkpoint, which lacks it
        self.run.advance(0)  # which refuses steps that break their rule

    @property
    def iteration(self) -> int:
        return self.earlier_steps + self.run.iteration

    def advance(self, steps: int) -> None:
        goal = self.iteration + steps
        while self.iteration < goal:
            if self.iteration >= self.phase.until:
                self._give_way()
            else:
                self.run.advance(int(min(goal, self.phase.until)) - self.iteration)

    def _give_way(self) -> None:
        point = self.point()
        with self.warm_starts.kept():
            phase = next_phase(self.phase, self.problem, point[0], self.sums)
        if self.phase.successor is None:
            self.phase = phase
        elif all(all_finite(v) for v in point if v is not None):
            self.begin(phase, mapped(lambda a: 1.0 * a, point), self.iteration)
        else:
            self.phase = self.phase._replace(until=math.inf, successor=None)

    def widen(self, *, from_the_start: bool = False) -> None:
        """Go on in double precision; from the start, if single precision has overflowed."""
        self.phase = self.phase._replace(is_double=True)
        if from_the_start:
            self.begin(self.phase, self.start, self.iteration)
        else:
            self.run.widen()

    @property
    def is_narrower_than_the_data(self) -> bool:
        return not self.phase.is_double and epsilon(self.start[0]) < SINGLE_FROM

    def point(self) -> Point:
        """x and y in the phase's precision. The next step may overwrite them."""
        return self.start if self.iteration == self._first_step else self.run.solution()

    def last_restart(self) -> tuple[Point, int] | None:
        """The iterate at which the epoch began, and its step, if the run keeps one."""
        if not hasattr(self, "run") or ("start", 0) not in self.run.state:  # between two runs
            return None
        return self.run.solution("start"), self.iteration - self.run.epoch_step
