"""The course of one solve: a run, and the run of another algorithm that may take over from it."""

from __future__ import annotations

from collections.abc import Callable

from splitting._core.arrays import all_finite, like
from splitting._core.blocks import Vector, blockwise
from splitting._problem import Problem
from splitting._problem._verdict.entries import wide
from splitting._solving._choice import FIRST_REVIEW, Successor, choose_successor
from splitting._solving._result import State
from splitting._split import dual_of
from splitting.algorithms import Algorithm, Run
from splitting.algorithms._balance.sizes import compact
from splitting.engine._plan import Slot
from splitting.engine._runner import Runner

Point = tuple[Vector, Vector | None]


class Course:
    """Takes the steps, and gives the iterates as the user stated the problem.

    Attributes:
        stated: The user's problem.
        problem: The same with any sums split.
        start: x⁰ and y⁰.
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
    ) -> None:
        self.stated, self.problem, self._runner = stated, problem, runner
        self.is_open, self.earlier_steps, self.has_glanced = is_open, 0, False
        self.successor: Successor | None = None
        self._begin(algorithm, start)
        self.start = compact(start[0]), None if start[1] is None else compact(start[1])

    def _begin(self, algorithm: Algorithm, start: Point) -> None:
        self.algorithm = algorithm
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
        """Go on with another algorithm, in double precision: it is there for ill-conditioned data."""
        (x, y), self.earlier_steps = point, iteration
        self._begin(algorithm, (1.0 * wide(x), None if y is None else 1.0 * wide(y)))

    def solution(self, slot: Slot = "u") -> Point:
        """x and y in the data's precision. The next step may overwrite them."""
        if not self.iteration:
            return self.start
        x, y = self.run._solution(slot)
        if self.earlier_steps:
            x = blockwise(like, x, self.start[0])
            y = None if y is None else blockwise(like, y, self.start[1])
        return x, y

    def exported(self, point: Point, copy: Callable[[Vector], Vector] = lambda v: 1.0 * v) -> Point:
        """A point as the user stated the problem."""
        (x, y), layout = point, self.problem._layout
        if self.stated is not self.problem:
            y = dual_of(self.stated, self.problem, y, x)
        return layout.exported(copy(x)), None if y is None else layout.exported(copy(y), dual=True)

    def state(self, point: Point, iteration: int) -> State:
        return State(*self.exported(point), iteration)
