"""The prox-linear step: solve the convex model, and move if the true objective falls."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, is_complex, namespace, zeros_like
from splitting._core.arrays import inner as dot
from splitting._core.blocks import Blocks, Vector, blockwise, leaves
from splitting._nonlinear.tangent import Tangent
from splitting._problem import Problem
from splitting._solving.criteria import TimeLimit
from splitting._solving.result import ConvergenceWarning, Result, Status
from splitting._solving.solve import solve
from splitting.algorithms import Algorithm
from splitting.functions._calculus.nonlinear import NonlinearSum

_INNER_STEPS = 10_000  # after which a fresh tangent is worth more than a finished solve
_TEST_STEPS = 50  # between the checks of a solve that is to prove x stationary
_LOOSEST = 1e-3  # the first model's tolerance
_SHARE = 0.03  # of the predicted fall, which a model's own error may come to
_HALVINGS = 6  # of a step that went too far; beyond, the raised weight gives a better direction
_MARGIN = 100  # below the tolerance, for a fall that is predicted under a weight that matters

_FINISHED = Status.CONVERGED, Status.PRECISION_LIMIT
_NO_FALL = (
    "no step lowers the objective, though the model predicts a fall. Either rounding hides it, or "
    "a derivative is wrong: check_operator tests that"
)
_NO_WAY_IN = "no step from x0 meets the constraints at a finite objective: give an x0 that does"


class ProxLinear:
    """The state of a run. Each `step` solves one convex model.

    Attributes:
        here: The objective at the best point so far.
        violation: By how much that point breaks a convex constraint.
        weight: The proximity weight, as a multiple of the metric.
        residual: The fall that the last model predicted, over |objective|.
        stationary: Why x is stationary within `tol`, once it is.
        stalled: Why no further step can help, once none can.
        inner: The last convex solve.
    """

    def __init__(
        self,
        objective: NonlinearSum,
        x: Vector,
        tol: float,
        algorithm: Algorithm | None,
        **options: Any,
    ) -> None:
        self.objective, self.tol = objective, tol
        self._algorithm, self._options = algorithm, options
        self.here, self.violation = Tangent(objective, x, objective.rest(x)), 0.0
        self.weight, self.residual = 1.0, math.nan
        self.stationary: str | None = None
        self.stalled: tuple[Status, str] | None = None
        self.inner: Result | None = None
        self._eps = epsilon(x)
        self._negligible = self._eps**0.75
        self._metric = blockwise(abs, zeros_like(x))
        self._accuracy = self._loosest = _LOOSEST
        self._refusals = 0  # since a whole step was last taken
        self._is_test_due, self._test_below = False, tol
        self._tested: Tangent | None = None

    def step(self, seconds: float = math.inf) -> bool:
        """Whether a step was taken. One that runs out of these seconds counts if x has moved."""
        if self.stalled:
            return True
        with np.errstate(all="ignore"):  # a trial point may well overflow
            return self._step(seconds)

    def _step(self, seconds: float) -> bool:
        here, is_test = self.here, self._is_test_due
        # The metric remembers large curvatures, so that an unknown whose effect fades cannot flee.
        metric = blockwise(namespace(here.x).maximum, here.curvatures, self._metric)
        weights = self._negligible * here.curvatures if is_test else self.weight * metric
        accuracy = self.tol / 2 if is_test else min(self._accuracy, self._loosest)
        accuracy = max(accuracy, self._eps)
        in_the_dual = self._algorithm is None and isinstance(here.x, Blocks)
        model = here.model(weights, in_the_dual=in_the_dual)
        self.inner = inner = self._solved(model, accuracy, seconds)
        self._metric = metric
        if inner.status is Status.STOPPED:
            self._move(inner, accuracy)
            return self.here is not here
        if inner.status is Status.INFEASIBLE:
            self.stalled = inner.status, inner.message
            return True
        fall = self._move(inner, accuracy)
        if fall is None:
            return True
        predicted, error = here.value - inner.objective, _error(inner, accuracy)
        self.residual = (max(predicted, 0.0) + error) / (abs(here.value) or math.nan)
        if is_test:
            self._conclude_the_test(here, inner, predicted, fall)
            return True
        is_resolved = predicted > max(error, here.rounding)
        # A heavy weight shrinks the predicted fall in proportion, until rounding hides it.
        unweighted = max(_MARGIN * self.residual, self._eps) * max(self.weight, 1.0)
        if self._refusals and unweighted <= self.tol and inner.status in _FINISHED:
            self._settle()
        elif is_resolved:
            move = inner.x - here.x
            self._adapt(fall / (predicted + dot(move, weights * move) / 2))
        else:
            self._sharpen(inner, accuracy, is_rounding=error <= here.rounding)
        is_zero = abs(self.here.value) <= self.here.rounding
        if (self.residual <= self._test_below or is_zero) and self._tested is not self.here:
            self._is_test_due, self._test_below = True, self.residual / 10
        return True

    def _solved(self, problem: Problem, accuracy: float, seconds: float) -> Result:
        start = self.here.x
        if last := self.inner:
            fits = problem.K and last.y is not None and tuple(last.y.shape) == problem.K.out_shape
            start = dataclasses.replace(last, x=start, y=last.y if fits else None)
        limit = TimeLimit(max(seconds, 0.0)) if seconds < math.inf else None
        options = {**self._options, "max_iter": _INNER_STEPS, "stop": limit}
        if self._is_test_due:  # an error estimate sees little before x has moved
            options["check_every"] = _TEST_STEPS
        result = _quietly(problem, self._algorithm, x0=start, tol=accuracy, **options)
        if [*map(is_complex, leaves(result.x))] != [*map(is_complex, leaves(self.here.x))]:
            raise TypeError("x0 is real, but a convex term makes x complex: give a complex x0")
        return result

    def _move(self, inner: Result, accuracy: float) -> float | None:
        """Go to the model's minimiser if that is lower. The fall; None if it tells nothing."""
        g, before = self.objective.rest, self.here.value
        rest, violation = g(inner.x), 0.0
        if rest == math.inf:
            # A constraint that is met only in the limit counts as met once it is within `tol`.
            self._loosest = self.tol / 2
            if accuracy > max(self._loosest, self._eps):
                return None
            if inner.converged:
                measured = _quietly(g, x0=inner.x, tol=0, max_iter=0)
                rest, violation = measured.objective, measured.violation
        there = Tangent(self.objective, inner.x, rest)
        if there.value == -math.inf:
            self.stalled = Status.DIVERGED, "the objective falls to −∞, so it has no minimum"
            return None
        if there.value < before:
            self.here, self.violation = there, violation
        elif before == math.inf:
            self.weight *= 10
            if self.weight * self._eps > 1 or rest == math.inf:
                self.stalled = Status.DIVERGED, _NO_WAY_IN
        elif inner.objective < before:
            self._move_part_of_the_way(inner.x)
        if before == math.inf:
            return None
        return before - there.value if math.isfinite(there.value) else -math.inf

    def _move_part_of_the_way(self, z: Vector) -> None:
        """The way to z begins downhill, and a trial on it costs far less than another solve."""
        x, best = self.here.x, self.here
        for halvings in range(1, _HALVINGS + 1):
            point = x + (z - x) / 2**halvings
            there = Tangent(self.objective, point, self.objective.rest(point))
            if -math.inf < there.value < best.value - self.here.rounding:
                best = there
            elif best is not self.here:
                break
        if best is not self.here:
            self.here, self.violation = best, 0.0

    def _adapt(self, agreement: float) -> None:
        """Set the weight by the share of the tangent's fall that came true, by Nielsen's rule."""
        self._refusals = 0 if agreement > 0 else self._refusals + 1
        if self._refusals:
            self.weight *= 2**self._refusals
        else:
            self._scale(max(1 - (2 * min(agreement, 1.0) - 1) ** 3, 1 / 10))
        self._accuracy = min(_SHARE * self.residual, _LOOSEST)

    def _scale(self, factor: float) -> None:
        """The metric forgets as the weight falls."""
        self.weight = max(self.weight * factor, self._eps**2)
        self._metric = self._metric * min(math.sqrt(factor), 1.0)

    def _sharpen(self, inner: Result, accuracy: float, *, is_rounding: bool) -> None:
        """The predicted fall is lost in the model's own error: solve better, or reach further."""
        if inner.converged and not is_rounding and accuracy > self._eps:
            self._accuracy = accuracy / 10
        elif not self._refusals and self.weight > self._negligible and inner.status in _FINISHED:
            self._scale(1 / 100)
        elif self._tested is not self.here:
            self._is_test_due = True
        elif inner.status in _FINISHED:
            self.stalled = Status.PRECISION_LIMIT, _NO_FALL
        else:
            self.stalled = inner.status, f"a convex model was not solved: {inner.message}"

    def _settle(self) -> None:
        """The tangent does not reach further, as at a minimum where the derivative is singular."""
        if self._tested is self.here:
            self.stationary = (
                f"the model predicts a fall of under {self.tol / _MARGIN:g} of |objective| as far "
                "as it can be trusted"
            )
        self._is_test_due = self._tested is not self.here

    def _conclude_the_test(
        self, start: Tangent, inner: Result, predicted: float, fall: float
    ) -> None:
        """From a model with next to no weight, which no weight can have made timid."""
        self._is_test_due, self._tested, size = False, start, abs(start.value)
        # The residual of a solve that ran out of steps is an estimate that nothing has guarded.
        is_solved = inner.status in _FINISHED or inner.gap <= self.tol / 2 * size
        if is_solved and self.residual <= self.tol and fall <= self.tol * size:
            self.stationary = f"the model predicts no fall beyond {self.tol:g} of |objective|"
        elif max(size, predicted / 2) <= start.rounding and is_solved:
            self.stationary = "the objective is zero to rounding"
        elif fall > max(predicted / 4, start.rounding):
            self.weight, self._refusals = self._negligible, 0
            self._metric, self._test_below = 0 * self._metric, self.tol


def _quietly(*arguments: Any, **options: Any) -> Result:
    """`solve`. Only the outer loop has to tell the user how a run ended."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = solve(*arguments, **options)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _error(inner: Result, accuracy: float) -> float:
    """How far above the model's minimum its solve may have ended."""
    relative = accuracy if inner.converged else inner.residual
    return min(inner.gap, relative * abs(inner.objective) if relative >= 0 else math.inf)
