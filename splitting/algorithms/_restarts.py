"""Restarts, which make rates linear where the problem allows and rebalance the steps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitting.algorithms._base import Wrapper
from splitting.algorithms._primal_dual import PrimalDual
from splitting.algorithms._run import Run, Supervisor
from splitting.engine._plan import Plan, averaged
from splitting.engine._scheme import nonzero
from splitting.engine._sums import Mix, Part, Sums
from splitting.steprules import ConstantSteps

T = dict(
    shortest=8,
    share=0.3,
    inertia=0.2,
    hshare=0.36,
    hinertia=0.01,
    suff=0.2,
    nec=0.8,
    eps=0.9,
    gap=4,
    div=4,
)


@dataclass(frozen=True, repr=False)
class Restarted(Wrapper):
    """Restart an algorithm now and then: λ ← 1 and z ← u."""

    def _configure(self, run: Run) -> None:
        super()._configure(run)
        _require_unrestarted(self, run)
        if run.blocks == 1:
            run.supervisors.append(_Overshoots())
        else:
            run.supervisors.append(_Schedule(run))


@dataclass(frozen=True, repr=False)
class Halpern(Wrapper):
    """u ← c(2Tu − u) + (1 − c)u_start."""

    def _configure(self, run: Run) -> None:
        super()._configure(run)
        _require_unrestarted(self, run)
        if run.wrap_step:
            raise ValueError(f"{self!r}: Halpern reflects by itself, so give it PDPS")
        supervisor = _Anchored(run)
        run.default_rule = lambda constants: ConstantSteps()
        run.wrap_step = supervisor.wrap
        run.supervisors.append(supervisor)
        if run.problem.E:
            run.smoothness_factor = 2.0


def _require_unrestarted(wrapper: Wrapper, run: Run) -> None:
    if any(isinstance(s, _Restarts) for s in run.supervisors):
        raise ValueError(f"{wrapper!r} restarts twice over: drop one of the wrappers")


class _Restarts(Supervisor):
    def __init__(self) -> None:
        self.memory = {}


def _sums(run: Run) -> list[Sums]:
    primal, dual = run.problem._layout.sums(run.runner.sums)
    return [primal] + [dual] * (run.blocks - 1)


def _restart(run: Run, inertia: float) -> bool:
    if isinstance(run.algorithm, PrimalDual):
        squares = []
        for i, sums in enumerate(_sums(run)):
            way = [Part(1.0, run.runner.state["u", i]), Part(-1.0, run.runner.state["anchor", i])]
            squares.append(sums.products(way, way, run.balance.diagonals(i)))
        run.balance.follow(*squares, inertia)
    run.restart()
    return True


class _Schedule(_Restarts):
    def __init__(self, run: Run) -> None:
        super().__init__()
        for block, u in enumerate(run.u):
            run.runner.assign("anchor", block, u)

    def due(self, run: Run) -> int:
        earlier = run.iteration - run.epoch_step
        length = max(T["shortest"], math.ceil(earlier * T["share"] / (1 - T["share"])))
        return length - run.epoch_step

    def look(self, run: Run) -> bool:
        return _restart(run, T["inertia"])


class _Overshoots(_Restarts):
    def due(self, run: Run) -> int:
        return 4 - run.epoch_step % 4

    def look(self, run: Run) -> bool:
        state = run.runner.state
        if ("z", 0) not in state:
            return False
        if ("anchor", 0) in state:
            x, z, old = state["u", 0], state["z", 0], state["anchor", 0]
            ahead, pushed = [Part(1.0, z), Part(-1.0, x)], [Part(1.0, z), Part(-1.0, old)]
            if sum(_sums(run)[0].products(ahead, pushed, run.balance.diagonals(0))) < 0:
                run.restart()
                return True
        run.runner.assign("anchor", 0, state["z", 0])
        return False


class _Anchored(_Restarts):
    def __init__(self, run: Run) -> None:
        super().__init__()
        self.reflection = 1.5 if run.problem.E else 2.0
        self.algorithm = run.algorithm

    def wrap(self, plan: Plan, k: Any) -> Plan:
        if any(u.auxiliary for u in plan.updates) or np.any(plan.table != plan.table[0]):
            raise ValueError(
                f"Halpern needs one fixed step to repeat, but {self.algorithm!r} has inertia or changing steps"
            )
        c, r = (k + 1) / (k + 2), self.reflection
        return averaged(plan, new=c * r, old=c * (1 - r), anchor=1 - c)

    def due(self, run: Run) -> int:
        return int(self.memory.get("next", 1)) - run.epoch_step if run.epoch_step else 1

    def look(self, run: Run) -> bool:
        k, residual = run.epoch_step, self._residual(run)
        if k == 1:
            self.memory.update(first=residual, last=residual)
        first, last = self.memory["first"], self.memory["last"]
        earlier = run.iteration - k
        longest = max(T["shortest"], math.ceil(earlier * T["hshare"] / (1 - T["hshare"])))
        self.memory.update(last=residual, next=min(longest, k + max(T["gap"], longest // T["div"])))
        if k > 1 and (
            k >= longest or residual <= T["suff"] * first or last < residual <= T["nec"] * first
        ):
            return _restart(run, T["hinertia"])
        return False

    def _residual(self, run: Run) -> float:
        """‖Tu − u‖ in the metric ZM. The old u is gone, but the last step's formula gives it back."""
        state, scheme, sums = run.runner.state, run.scheme, _sums(run)
        c, r = run.epoch_step / (run.epoch_step + 1), self.reflection
        weights = {"z": 1 / (c * (r - 1)), "anchor": (c - 1) / (c * (r - 1)), "u": -1 / (r - 1)}
        moves: list[Mix] = [
            [Part(weight, state[slot, i]) for slot, weight in weights.items()]
            for i in range(run.blocks)
        ]
        square = 0.0
        for i, j, link, m in nonzero(scheme.M):
            if j > i:
                continue  # ZM is self-adjoint
            factor = float(np.ravel(scheme.Z[i] * m)[0]) * (1 if i == j else 2)
            if link:
                products = sums[i].products(moves[i], sums[i].image(link, moves[j]))
            else:
                metric = run.runner.metrics.get(i)
                products = sums[i].products(moves[i], moves[j], metric.diagonals if metric else ())
                products = (
                    [p / s for p, s in zip(products, metric.scalars, strict=True)]
                    if metric
                    else products
                )
            square += factor * sum(products)
        return math.sqrt(abs(square))
