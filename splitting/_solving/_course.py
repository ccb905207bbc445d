"""The course of one solve: a run, and the run of another algorithm that may take over from it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from splitting._core.arrays import all_finite, compact_zeros, is_compact_zero, like
from splitting._core.blocks import Array, Vector, blockwise, leaves
from splitting._problem import Problem
from splitting._problem._verdict.entries import wide
from splitting._solving._choice import FIRST_REVIEW, Successor, choose_successor
from splitting._solving._result import State
from splitting._split import dual_of
from splitting.algorithms import Algorithm, Run
from splitting.engine._plan import Slot
from splitting.engine._runner import Runner
from splitting.engine._scheme import solved_blocks

Point = tuple[Vector, Vector | None]
_U: list[tuple[float, Slot]] = [(1.0, "u")]


class Course:
    """Takes the steps, and gives the iterates as the user stated the problem.

    Attributes:
        stated: The user's problem.
        problem: The same with any sums split.
        start: x⁰ and y⁰.
        in_single: Whether double-precision data are still being worked on in single.
        is_open: Whether `solve` is still to decide on a successor.
        earlier_steps: The steps that were taken before the present run began.
    """

    def __init__(
        self,
        stated: Problem,
        problem: Problem,
        start: Point,
        algorithm: Algorithm,
        runner: type[Runner],
        *,
        is_open: bool,
        in_single: bool = False,
    ) -> None:
        self.stated, self.problem, self._runner = stated, problem, runner
        self.is_open, self.earlier_steps, self.has_glanced = is_open, 0, False
        self.is_chosen = is_open
        self.successor: Successor | None = None
        self.start, self.in_single = start, in_single
        self._begin(algorithm, _mapped(_narrow, start) if in_single else start)

    def _begin(self, algorithm: Algorithm, start: Point) -> None:
        self.algorithm = algorithm
        vars(self).pop("run", None)  # its memory goes first
        self.run = Run(algorithm.recipe(self.problem), *start, self._runner)
        self.run._prepare()

    @property
    def iteration(self) -> int:
        return self.earlier_steps + self.run.iteration

    def advance(self, steps: int) -> None:
        goal, self.has_glanced = self.iteration + steps, False
        while self.iteration < goal:
            if self.is_open and self.iteration >= FIRST_REVIEW:
                with self.run._undisturbed():
                    self.successor = choose_successor(self.problem, self.run._solution()[0])
                self.is_open = False
            if self.successor and self.iteration >= self.successor.iteration:
                point, algorithm, self.successor = self.solution(), self.successor.algorithm, None
                if all(all_finite(v) for v in point if v is not None):
                    self.take_over(algorithm, point, self.iteration)
            turn = FIRST_REVIEW if self.is_open else self.successor and self.successor.iteration
            self.run._advance(min(goal, turn or goal) - self.iteration)

    def advance_and_glance(self, steps: int) -> None:
        """Advance, and keep the blocks from before the last step."""
        self.advance(steps - 1)
        for block in {block for _, block in self.run.state}:
            self.run.store("glance", block, self.run.state["u", block])
        epochs = self.run._epochs
        self.advance(1)
        self.has_glanced = epochs == self.run._epochs

    def take_over(self, algorithm: Algorithm, point: Point, iteration: int) -> None:
        """Go on with another algorithm. One that solves linear systems gets double precision."""
        self.earlier_steps, self.in_single = iteration, False
        is_implicit = solved_blocks(algorithm.recipe(self.problem).outline())
        point = self._like_the_data(point)
        self._begin(algorithm, _mapped(lambda a: 1.0 * (wide(a) if is_implicit else a), point))

    def leave_single(self) -> None:
        """Go on in the data's precision; from the start, if single precision has overflowed."""
        if not self.in_single:
            return
        self.in_single = False
        if all(
            math.isfinite(self.run.inner(i, _U, _U)) for i in range(len(self.run.scheme.blocks))
        ):
            self.run._widen()
        else:
            self.take_over(self.algorithm, self.start, self.iteration)

    def solution(self, slot: Slot = "u") -> Point:
        """x and y, which the next step may overwrite."""
        if not self.iteration:
            return self.start
        point = self.run._solution(slot)
        return self._like_the_data(point) if self.earlier_steps else point

    def _like_the_data(self, point: Point) -> Point:
        template = leaves(self.start[0])[0]
        return _mapped(lambda a: like(a, template), point)

    def exported(self, point: Point, copy: Callable[[Vector], Vector] = lambda v: 1.0 * v) -> Point:
        """A point as the user stated the problem."""
        (x, y), layout = point, self.problem._layout
        if self.stated is not self.problem:
            y = dual_of(self.stated, self.problem, y, x)
        return layout.exported(copy(x)), None if y is None else layout.exported(copy(y), dual=True)

    def state(self, point: Point, iteration: int) -> State:
        return State(*self.exported(point), iteration)


def _mapped(function: Callable[[Array], Array], point: Point) -> Point:
    x, y = point
    return blockwise(function, x), None if y is None else blockwise(function, y)


def _narrow(a: Array) -> Array:
    template = np.zeros((), np.float32)
    if is_compact_zero(a):
        return compact_zeros(a.shape, template)
    return like(a, template)
