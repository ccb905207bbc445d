"""An algorithm in progress: all the state that a solve has, apart from when to stop."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from splitting._core.blocks import Vector
from splitting._core.pieces import walk
from splitting._problem import Problem
from splitting.algorithms._balance import Balance
from splitting.engine import Scheme
from splitting.engine._derive import derive
from splitting.engine._plan import Plan
from splitting.engine._reductions import Sums
from splitting.engine._runner import Runner
from splitting.functions import ProxFunction
from splitting.operators._norm import MARGIN
from splitting.steprules import Constants, Step, StepRule

if TYPE_CHECKING:
    from splitting.algorithms._base import Algorithm

_FIRST_STRETCH = 64
_LONGEST_STRETCH = 128  # deriving a plan costs about as much as ten small steps


class Supervisor(ABC):
    """Looks at a run now and then, and may restart it. Its `memory` goes into checkpoints."""

    memory: dict[str, float]

    @abstractmethod
    def due(self, run: Run) -> int:
        """In how many steps, at least one, it wants to look."""

    def before(self, run: Run) -> None:  # noqa: B027
        """Called before the steps that end in a look."""

    @abstractmethod
    def look(self, run: Run) -> bool:
        """Whether the run was restarted."""


class Run:
    """Turns a rule's steps into plans, a stretch at a time, and has a runner execute them.

    An epoch is the steps since the last restart. Stretches begin at fixed steps of an epoch, so the
    iterates do not depend on how the steps are asked for.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        problem: Problem,
        x: Vector,
        y: Vector | None,
        runner: type[Runner],
    ) -> None:
        self.algorithm, self.problem = algorithm, problem
        start = algorithm.start(problem, x, y)
        self.runner, self.blocks = runner(start), len(start)
        self.balance = Balance(problem, x, y, self.runner.sums)
        self.iteration = self.epoch_step = 0
        pieces = walk(problem.G, problem.F, problem.E)
        self._functions = [piece for piece in pieces if isinstance(piece, ProxFunction)]
        self.set_warm_starts([None] * len(self._functions))

        # What wrappers may set.
        self.default_rule: Callable[[Constants], StepRule] = algorithm.default_rule
        self.wrap_step: Callable[[Run, Plan, Any], Plan] | None = None
        self.supervisors: list[Supervisor] = []
        self.smoothness_factor = 1.0
        self.smoothness: Callable[[], float] | None = None
        self.uses_convexity = True
        self.anchor_is_finite = False

        self._steps: Iterator[Step] | None = None
        self._stretch = range(0)
        self.epoch_constants: Constants
        self.step: Step
        self.scheme: Scheme
        self.plan: Plan

    @property
    def u(self) -> list[Vector]:
        return [self.runner.state["u", block] for block in range(self.blocks)]

    @property
    def sums(self) -> list[Sums]:
        """The sums over each block's space."""
        primal, dual = self.problem._layout.sums(self.runner.sums)
        return [primal] + [dual] * (self.blocks - 1)

    @property
    def row(self) -> int:
        """Where the next step is in `plan`."""
        return self.epoch_step - self._stretch.start

    def solution(self) -> tuple[Vector, Vector | None]:
        """x and y, which the next step may overwrite."""
        step = Step._make(float(scalars[min(self.row, len(scalars) - 1)]) for scalars in self.step)
        return self.algorithm.solution(self.problem, self.u, step)

    def advance(self, steps: int) -> None:
        goal = self.iteration + steps
        while self.iteration < goal:
            self.prepare()
            dues = [supervisor.due(self) for supervisor in self.supervisors]
            count = min(goal - self.iteration, self._stretch.stop - self.epoch_step, *dues)
            looking = [s for s, due in zip(self.supervisors, dues, strict=True) if due == count]
            for supervisor in looking:
                supervisor.before(self)
            self.runner.run(self.plan, self.row, self.row + count)
            self.iteration += count
            self.epoch_step += count
            for supervisor in looking:
                if supervisor.look(self):
                    break

    def restart(self) -> None:
        """Forget the inertia (z ← u), and begin the rule again with the constants of now."""
        for slot, block in list(self.runner.state):
            if slot != "u":
                self.runner.assign(slot, block, self.runner.state["u", block])
        if self._stretch.start == 0 and self.constants() == self.epoch_constants:
            self.epoch_step, self.runner.metrics = 0, self.balance.metrics()  # the plan still holds
        else:
            self.seek(0)

    def seek(self, epoch_step: int) -> None:
        """Put the rule at a step of its epoch."""
        self.epoch_step, self._steps, self._stretch = epoch_step, None, range(0)
        self.prepare()

    def prepare(self) -> None:
        """Have a plan for the next step."""
        if self.epoch_step in self._stretch:
            return
        if self._steps is None:
            with self.undisturbed():
                self._steps = self._checked_steps()
                self.runner.metrics = self.balance.metrics()
        while self.epoch_step not in self._stretch:
            first = self._stretch.stop
            self._stretch = range(first, first + min(max(first, _FIRST_STRETCH), _LONGEST_STRETCH))
            steps = list(itertools.islice(self._steps, len(self._stretch)))
            if not steps:
                raise ValueError(f"the rule of {self.algorithm!r} ran out of steps")
            self._stretch = range(first, first + len(steps))
        self.step = stacked(steps)
        self.scheme = self.algorithm.scheme(self.problem, self.step)
        if len(self.scheme.blocks) != self.blocks:
            raise ValueError(
                f"the scheme of {self.algorithm!r} has {len(self.scheme.blocks)} blocks, but its "
                f"start(problem, x0, y0) gives {self.blocks} vectors"
            )
        kept = [] if self.wrap_step else [b for slot, b in self.runner.state if slot == "z"]
        self.plan = derive(self.scheme, len(steps), inertial=kept)
        if self.wrap_step:
            self.plan = self.wrap_step(self, self.plan, np.array(self._stretch))
        self.runner.prepare(self.plan)

    def warm_starts(self) -> list[Any]:
        return [f.prox_memory for f in self._functions]

    def set_warm_starts(self, values: Sequence[Any]) -> None:
        for f, value in zip(self._functions, values, strict=True):
            if value is not None or f.prox_memory is not None:
                f.prox_memory = value

    @contextlib.contextmanager
    def undisturbed(self) -> Iterator[None]:
        """A context for proxes that are not steps, which must leave no trace in later iterates."""
        before = self.warm_starts()
        try:
            yield
        finally:
            self.set_warm_starts(before)

    def rule_for(self, constants: Constants) -> StepRule:
        return self.algorithm.rule or self.default_rule(constants)

    def constants(self) -> Constants:
        E, given_tau = self.problem.E, getattr(self.algorithm.rule, "tau", None)
        L = self.smoothness() if self.smoothness else E.smoothness if E else 0.0
        if math.inf == L and given_tau is None:
            raise ValueError(
                f"the smoothness of E = {E!r} is not known, so no step can be derived: state it, "
                f"give the rule a tau, or use Backtracking({self.algorithm!r})"
            )
        L = self.smoothness_factor * L if math.inf > L else 0.0
        constants = self.balance.constants(
            L, applies_K=self.algorithm._applies_K, convex=self.uses_convexity
        )
        if self.balance.known or self.rule_for(constants)._needs_weight(constants):
            return dataclasses.replace(constants, weight=self.balance.weight())
        return constants

    def _checked_steps(self) -> Iterator[Step]:
        constants = self.epoch_constants = self.constants()
        rule = self.rule_for(constants)
        if self.algorithm.check and not all(c.holds for c in rule.conditions(constants)):
            # An estimated norm carries a margin, which is no reason to refuse a user's steps.
            least = dataclasses.replace(
                constants,
                norm=constants.norm * math.sqrt(_certain_share(self.problem.K)),
                L=constants.L * _certain_share(self.problem.E),
            )
            for bound, condition in zip(
                rule.conditions(constants), rule.conditions(least), strict=True
            ):
                if not (bound.holds or condition.holds):
                    raise ValueError(_refusal(self.algorithm, rule, bound, constants))
        return iter(rule.steps(constants))


def stacked(steps: Sequence[Step]) -> Step:
    """Many steps as one, whose fields are arrays."""
    columns = Step._make(np.array(steps, dtype=float).T)
    for name in ("tau", "sigma", "lam", "mu"):
        values = getattr(columns, name)
        if not 0 < values.min() <= values.max() < math.inf:
            bad = values[~((values > 0) & (values < math.inf))][0]
            raise ValueError(f"a step rule gave {name} = {bad}, but it must be positive and finite")
    return columns


def _certain_share(piece: object) -> float:
    estimated = any(getattr(part, "_norm_is_estimate", False) for part in walk(piece))
    return 1 - MARGIN if estimated else 1.0


def _refusal(algorithm: Algorithm, rule: StepRule, condition: Any, c: Constants) -> str:
    return (
        f"{rule!r} needs {condition.formula}, but {condition.left:.6g} > {condition.right:.6g} "
        f"(‖K‖ ≤ {c.norm:.6g}, L = {c.L:.6g}, γ = {c.gamma:.6g}, ρ = {c.rho:.6g}). Leave the steps "
        f"out to have them derived, or pass check=False to {type(algorithm).__name__}"
    )
