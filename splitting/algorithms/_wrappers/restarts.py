"""Restarts, which make rates linear where the problem allows and rebalance the steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

from splitting.algorithms._base import Wrapper
from splitting.algorithms._methods.primal_dual import ICPDPS, PrimalDual
from splitting.algorithms._run import Run, Supervisor
from splitting.engine._reductions import Part
from splitting.steprules import InertialSteps

_SHORTEST_EPOCH = 8  # fewer steps say little about the distances to go
_GLANCE = 4  # steps between two tests for an overshoot, which costs as much as a short step


@dataclass(frozen=True, repr=False)
class Restarted(Wrapper):
    """Begin an algorithm again now and then, from its iterate: λ ← 1 and z ← u.

    A primal-dual method restarts when the epoch is 0.3 of all steps, and then moves √(σ/τ) toward
    the ratio of the distances that y and x have travelled. FISTA restarts when its inertia
    overshoots. Restarts find strong convexity by themselves, so the default rule assumes none.

    >>> Restarted(ICPDPS())
    Restarted(ICPDPS())
    """

    def _configure(self, run: Run) -> None:
        super()._configure(run)
        Restarts.claim(run, self)
        if isinstance(run.algorithm, ICPDPS):
            run.default_rule = lambda constants: InertialSteps(epsilon=0.9)
        run.supervisors.append(_Overshoots() if run.blocks == 1 else _Schedule(run))


class Restarts(Supervisor):
    """A supervisor that ends epochs. A run has at most one."""

    def __init__(self) -> None:
        self.memory = {}

    @staticmethod
    def claim(run: Run, wrapper: Wrapper) -> None:
        if any(isinstance(supervisor, Restarts) for supervisor in run.supervisors):
            raise ValueError(f"{wrapper!r} restarts twice over: drop one of the wrappers")
        run.uses_convexity = run.algorithm.rule is not None
        run.anchor_is_finite = isinstance(run.algorithm, PrimalDual)

    @staticmethod
    def epoch_length(run: Run, share: float) -> int:
        """The length at which this epoch is the given share of all steps."""
        earlier = run.iteration - run.epoch_step
        return max(_SHORTEST_EPOCH, math.ceil(earlier * share / (1 - share)))

    @staticmethod
    def restart(run: Run, inertia: float) -> bool:
        """Rebalance and restart, unless the iterate is not finite: the anchor must stay so."""
        if isinstance(run.algorithm, PrimalDual):
            state, squares = run.runner.state, []
            for i, sums in enumerate(run.sums):
                way = [Part(1.0, state["u", i]), Part(-1.0, state["anchor", i])]
                squares.append(sums.products(way, way, run.balance.diagonals(i)))
            if not math.isfinite(sum(map(sum, squares))):
                return False
            run.balance.follow(squares[0], squares[1], inertia)
        run.restart()
        return True


class _Schedule(Restarts):
    def __init__(self, run: Run) -> None:
        super().__init__()
        for block, u in enumerate(run.u):
            run.runner.assign("anchor", block, u)

    def due(self, run: Run) -> int:
        length = self.epoch_length(run, share=0.3)
        return length - run.epoch_step % length

    def look(self, run: Run) -> bool:
        return self.restart(run, inertia=0.2)


class _Overshoots(Restarts):
    """O'Donoghue and Candès's test: the last steps' pushes on z oppose the inertia z − x."""

    def due(self, run: Run) -> int:
        return _GLANCE - run.epoch_step % _GLANCE

    def look(self, run: Run) -> bool:
        state = run.runner.state
        if ("z", 0) not in state:
            return False
        if ("anchor", 0) in state:
            x, z, old = state["u", 0], state["z", 0], state["anchor", 0]
            ahead, pushed = [Part(1.0, z), Part(-1.0, x)], [Part(1.0, z), Part(-1.0, old)]
            if sum(run.sums[0].products(ahead, pushed, run.balance.diagonals(0))) < 0:
                run.restart()
                return True
        run.runner.assign("anchor", 0, state["z", 0])
        return False
