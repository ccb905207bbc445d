"""The prox of G + F∘K, by a few steps of the engine that go on from the last call's."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from splitting._core.arrays import epsilon, like
from splitting._core.blocks import Blocks, Vector, blockwise, leaves
from splitting._problem import Problem
from splitting.algorithms._base import Algorithm
from splitting.algorithms._recipe import Recipe, Watcher
from splitting.algorithms._run import Run
from splitting.engine import Block, Scheme, Symbol
from splitting.engine._reductions import Part, whole
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction
from splitting.functions._base import StepLength
from splitting.steprules import AcceleratedSteps, Step

# A first τ of half the outer step keeps what the warm x knows, and still lets it follow.
_FIRST_TAU, _USED_CONVEXITY = 0.5, 0.75
_LOOK_EVERY = 4  # outer steps; a look costs about ten inner ones
_GAP_ALLOWED = 0.1  # of ‖x⁺ − x‖²/τ, which is about what an outer step gains
_STEPS_TO_GROW = 6  # outer ones, in which the inner count gains at most its least value
_MOST_STEPS = 2000
_STEPS_TO_DOUBLE = 200  # the least count, since errors that keep x moving would excuse themselves


class InnerRun(ProxFunction):
    """G + F∘K as the G of an outer run, whose `Accuracy` says how long a prox may take.

    Attributes:
        start: x and y before the first prox. After it, `prox_memory` holds them.
    """

    has_exact_prox, is_tested = False, True
    start: Vector
    steps: Callable[[], int]
    new_run: Callable[[Recipe, Vector, Vector], Run]

    def __init__(self, problem: Problem) -> None:
        self.problem, self.shape, self.step = problem, problem._shape, math.nan
        self._run: Run | None = None
        self._point: Vector = None

    @property
    def prox_memory(self) -> Vector:
        return self._point

    @prox_memory.setter
    def prox_memory(self, point: Vector) -> None:
        self._point, self._run = point, None

    def __call__(self, x: Vector) -> float:
        return self.problem.objective(x)

    def prox(self, x: Vector, step: StepLength) -> Vector:
        if self._run is None or step != self.step or epsilon(x) != epsilon(self._point):
            self._begin(leaves(x)[0], step)
        assert self._run is not None
        self._run.store("u", 2, x)
        self._run.restart()
        self._run.advance(self.steps())
        self._point = Blocks(self._run.solution())
        return self._point[0]

    def gap(self) -> float:
        """F's Fenchel-Young residual after the last prox."""
        F, K, (x, y) = self.problem.F, self.problem.K, self._point
        assert F and K and self._run  # noqa: PT018
        sums = self._run.sums
        return sums.pairing(F, sums.image(Link(K), whole(x)), whole(y)).residual

    def _begin(self, template: Vector, step: float) -> None:
        self._run, self.step = None, step
        x, y = blockwise(lambda a: like(a, template), self._point or self.start)
        rule = AcceleratedSteps(tau=_FIRST_TAU * step, gamma=_USED_CONVEXITY / step)
        self._run = self.new_run(_Proximal(rule, check=False, t=step).recipe(self.problem), x, y)


class Accuracy(Watcher):
    """Lets the inner steps follow the inner gap, beside the outer move."""

    def __init__(self, run: Run, inner: InnerRun, least: int) -> None:
        self.memory, self._inner, self._least = {"steps": float(least)}, inner, least
        self._old: Vector = None
        # A weak reference, or a cycle would keep the arrays of a finished run.
        inner.steps, inner.new_run = _steps_of(weakref.proxy(self)), run.sibling

    def due(self, run: Run) -> int:
        """The step that is measured is taken by itself."""
        return max(_LOOK_EVERY - 1 - run.iteration % _LOOK_EVERY, 1)

    def before(self, run: Run) -> None:
        is_measured = (run.iteration + 1) % _LOOK_EVERY == 0
        self._old = 1.0 * run.state["u", 0] if is_measured else None

    def look(self, run: Run) -> None:
        old, self._old = self._old, None
        if old is None:
            return
        move = run.sums.norm([Part(1.0, run.state["u", 0]), Part(-1.0, old)])
        gap, allowed = self._inner.gap(), _GAP_ALLOWED * move**2 / self._inner.step
        if allowed > 0 and gap < math.inf:  # the gap falls as the square of the steps
            steps = self.memory["steps"] * min(max(math.sqrt(gap / allowed), 0.7), 2.0)
            least = self._least * (1 + run.iteration / _STEPS_TO_DOUBLE)
            most = min(self._least * (1 + run.iteration / _STEPS_TO_GROW), _MOST_STEPS)
            self.memory["steps"] = max(min(steps, most), min(least, most))


def _steps_of(accuracy: Accuracy) -> Callable[[], int]:
    return lambda: round(accuracy.memory["steps"])


@dataclass(frozen=True, repr=False)
class _Proximal(Algorithm):
    """PDPS for G(x) + ‖x − v‖²/2t + F(Kx), where v is a block that stands still."""

    t: float = field(kw_only=True)

    def scheme(self, problem: Problem, step: Step) -> Scheme:
        assert problem.F
        tau, sigma, K, pull = step.tau, step.sigma, Symbol(problem.K), step.tau / self.t
        return Scheme(
            blocks=[Block("x", problem.G), Block("y", problem.F.conjugate), Block("v")],
            W=[tau, sigma, 1],
            B=[[pull, tau * K.H, -pull], [-sigma * K, 0, 0], [0, 0, 0]],
            M=[[1, -tau * K.H, pull], [-sigma * step.omega * K, 1, 0], [0, 0, 1]],
            Lambda=[1, 1, 1],
            Z=[step.phi, step.psi, 1],
        )

    def start(self, problem: Problem, x0: Vector, y0: Vector | None) -> Sequence[Vector]:
        return x0, y0, x0
