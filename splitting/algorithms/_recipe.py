"""A recipe: all that is fixed about how an algorithm runs on one problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from splitting._core.blocks import Vector
from splitting._problem import Problem
from splitting.algorithms._balance import Metric
from splitting.engine import Scheme
from splitting.steprules import Constants, Step, StepRule

if TYPE_CHECKING:
    from splitting.algorithms._run import Run


class Watcher(ABC):
    """Looks at a run now and then, and may restart it. Each run makes its own.

    Attributes:
        memory: The numbers that it keeps between looks. They go into checkpoints.
    """

    def __init__(self, run: Run) -> None:
        self.memory: dict[str, float] = {}

    @abstractmethod
    def due(self, run: Run) -> int:
        """In how many steps, at least one, it wants to look."""

    @abstractmethod
    def look(self, run: Run) -> None:
        """Called after those steps. Once one watcher restarts the run, the later ones wait."""

    def before(self, run: Run) -> None:  # noqa: B027
        """Called before the steps that end in a look."""

    def smoothness(self, stated: float) -> float:
        """The L that the steps are to assume, given E's own or an earlier watcher's."""
        return stated


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What a run needs of an algorithm. A wrapper changes it with `dataclasses.replace`.

    Attributes:
        name: What error messages call the algorithm.
        problem: The problem that the scheme is given, which may be a reformulation.
        scheme: As `Algorithm.scheme`.
        start: As `Algorithm.start`.
        solution: As `Algorithm.solution`.
        rule: The step rule, if the user gave one.
        default_rule: As `Algorithm.default_rule`.
        check: Whether to refuse steps that break the rule's conditions.
        applies_K: Whether the steps are limited by ‖K‖.
        smoothness_factor: How many times the rule is to count L.
        metric: Factors on the steps of each block and entry.
        preconditioned: Whether to derive such factors, if there is no `metric`.
        restarts: Whether a watcher restarts the run. The epoch's start is then kept, and the
            default rule assumes no strong convexity, since restarts find it.
        averaging: For a step T without inertia, the weights (a, b, c) that take the next step from
            a·Tu + b·u + c·(the epoch's start). It is given the run and an array of steps of the
            epoch, and c may be None.
        watchers: For each watcher, its class or another callable that makes it from the run.
    """

    name: str
    problem: Problem
    scheme: Callable[[Problem, Step], Scheme]
    start: Callable[[Problem, Vector, Vector | None], Sequence[Vector]]
    solution: Callable[[Problem, Sequence[Vector], Step], tuple[Vector, Vector | None]]
    rule: StepRule | None
    default_rule: Callable[[Constants], StepRule]
    check: bool = True
    applies_K: bool = True
    smoothness_factor: float = 1.0
    metric: Metric | None = None
    preconditioned: bool = False
    restarts: bool = False
    averaging: Callable[[Run, Any], tuple[Any, Any, Any]] | None = None
    watchers: tuple[Callable[[Run], Watcher], ...] = ()

    def outline(self) -> Scheme:
        """The scheme at unit steps, which shows its blocks and where its operators stand."""
        return self.scheme(self.problem, Step._make(np.array([value]) for value in Step(1.0)))
