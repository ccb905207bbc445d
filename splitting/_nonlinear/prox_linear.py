"""The prox-linear step: solve the convex model, and move if the true objective falls."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, inner, is_complex, namespace, zeros_like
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
_FIRST_TOLERANCE = 1e-3  # the first model's tolerance
_ERROR_SHARE = 0.03  # of the predicted fall, which a model's own error may come to
_HALVINGS = 6  # of a step that went too far; beyond, the raised weight gives a better direction
_MARGIN = 100  # below the tolerance, for a fall that is predicted under a weight that matters

_FINISHED = Status.CONVERGED, Status.PRECISION_LIMIT
_NO_FALL = (
    "no step lowers the objective, though the model predicts a fall. Either rounding hides it, or "
    "a derivative is wrong: check_operator tests that"
)
_NO_FEASIBLE_STEP = (
    "no step from x0 meets the constraints at a finite objective: give an x0 that does"
)


class ProxLinear:
    """The state of a run. Each `step` solves one convex model.

    Attributes:
        here: The objective at the best point so far.
        violation: By how much that point breaks a convex constraint.
        weight: The proximity weight, as a multiple of the metric.
        residual: The fall that the last model predicted, over |objective|.
        stationary: Why x is stationary within `tol`, once it is.
        stalled: Why no further step can help, once none can.
        convex: The last convex solve.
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
        self.convex: Result | None = None
        self._eps = epsilon(x)
        self._negligible = self._eps**0.75
        self._metric = blockwise(abs, zeros_like(x))
        self._accuracy = self._loosest = _FIRST_TOLERANCE
        self._rejections = 0  # since a whole step was last taken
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
        # The metric remembers large curvatures, so that an unknown whose effect fades stays near.
        metric = blockwise(namespace(here.x).maximum, here.curvatures, self._metric)
        weights = self._negligible * here.curvatures if is_test else self.weight * metric
        accuracy = self.tol / 2 if is_test else min(self._accuracy, self._loosest)
        accuracy = max(accuracy, self._eps)
        in_the_dual = self._algorithm is None and isinstance(here.x, Blocks)
        model = here.model(weights, in_the_dual=in_the_dual)
        self.convex = convex = self._solved(model, accuracy, seconds)
        self._metric = metric
        if convex.status is Status.STOPPED:
            self._move(convex, accuracy)
            return self.here is not here
        if convex.status is Status.INFEASIBLE:
            self.stalled = convex.status, convex.message
            return True
        fall = self._move(convex, accuracy)
        if fall is None:
            return True
        predicted, error = here.value - convex.objective, _error(convex, accuracy)
        self.residual = (max(predicted, 0.0) + error) / (abs(here.value) or math.nan)
        if is_test:
            self._conclude_the_test(here, convex, predicted, fall)
            return True
        is_resolved = predicted > max(error, here.rounding)
        # A heavy weight shrinks the predicted fall in proportion, until rounding hides it.
        unweighted = max(_MARGIN * self.residual, self._eps) * max(self.weight, 1.0)
        if self._rejections and unweighted <= self.tol and convex.status in _FINISHED:
            self._end_if_tested()
        elif is_resolved:
            move = convex.x - here.x
            self._adapt(fall / (predicted + inner(move, weights * move) / 2))
        else:
            self._refine(convex, accuracy, is_rounding=error <= here.rounding)
        is_zero = abs(self.here.value) <= self.here.rounding
        if (self.residual <= self._test_below or is_zero) and self._tested is not self.here:
            self._is_test_due, self._test_below = True, self.residual / 10
        return True

    def _solved(self, problem: Problem, accuracy: float, seconds: float) -> Result:
        start = self.here.x
        if last := self.convex:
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

    def _move(self, convex: Result, accuracy: float) -> float | None:
        """Go to the model's minimiser if that is lower. The fall; None if it tells nothing."""
        g, before = self.objective.rest, self.here.value
        rest, violation = g(convex.x), 0.0
        if rest == math.inf:
            # A constraint that is met only in the limit counts as met once it is within `tol`.
            self._loosest = self.tol / 2
            if accuracy > max(self._loosest, self._eps):
                return None
            if convex.converged:
                measured = _quietly(g, x0=convex.x, tol=0, max_iter=0)
                rest, violation = measured.objective, measured.violation
        there = Tangent(self.objective, convex.x, rest)
        if there.value == -math.inf:
            self.stalled = Status.DIVERGED, "the objective falls to −∞, so it has no minimum"
            return None
        if there.value < before:
            self.here, self.violation = there, violation
        elif before == math.inf:
            self.weight *= 10
            if self.weight * self._eps > 1 or rest == math.inf:
                self.stalled = Status.DIVERGED, _NO_FEASIBLE_STEP
        elif convex.objective < before:
            self._move_part_of_the_way(convex.x)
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
        self._rejections = 0 if agreement > 0 else self._rejections + 1
        if self._rejections:
            self.weight *= 2**self._rejections
        else:
            self._scale_weight(max(1 - (2 * min(agreement, 1.0) - 1) ** 3, 1 / 10))
        self._accuracy = min(_ERROR_SHARE * self.residual, _FIRST_TOLERANCE)

    def _scale_weight(self, factor: float) -> None:
        """As the weight falls, so do the large curvatures that the metric remembers."""
        self.weight = max(self.weight * factor, self._eps**2)
        self._metric = self._metric * min(math.sqrt(factor), 1.0)

    def _refine(self, convex: Result, accuracy: float, *, is_rounding: bool) -> None:
        """The model's own error hides the predicted fall: solve better, or lower the weight."""
        if convex.converged and not is_rounding and accuracy > self._eps:
            self._accuracy = accuracy / 10
        elif not self._rejections and self.weight > self._negligible and convex.status in _FINISHED:
            self._scale_weight(1 / 100)
        elif self._tested is not self.here:
            self._is_test_due = True
        elif convex.status in _FINISHED:
            self.stalled = Status.PRECISION_LIMIT, _NO_FALL
        else:
            self.stalled = convex.status, f"a convex model was not solved: {convex.message}"

    def _end_if_tested(self) -> None:
        """The tangent holds no further out, as at a minimum where the derivative is singular."""
        if self._tested is self.here:
            self.stationary = (
                f"the model predicts a fall of under {self.tol / _MARGIN:g} of |objective| as far "
                "as it can be trusted"
            )
        self._is_test_due = self._tested is not self.here

    def _conclude_the_test(
        self, start: Tangent, convex: Result, predicted: float, fall: float
    ) -> None:
        """Judge stationarity by a model with next to no weight, which cannot hide a fall."""
        self._is_test_due, self._tested, size = False, start, abs(start.value)
        # The residual of a solve that ran out of steps is an estimate that nothing has guarded.
        is_solved = convex.status in _FINISHED or convex.gap <= self.tol / 2 * size
        if is_solved and self.residual <= self.tol and fall <= self.tol * size:
            self.stationary = f"the model predicts no fall beyond {self.tol:g} of |objective|"
        elif max(size, predicted / 2) <= start.rounding and is_solved:
            self.stationary = "the objective is zero to rounding"
        elif fall > max(predicted / 4, start.rounding):
            self.weight, self._rejections = self._negligible, 0
            self._metric, self._test_below = 0 * self._metric, self.tol


def _quietly(*arguments: Any, **options: Any) -> Result:
    """`solve`. Only the outer loop has to tell the user how a run ended."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = solve(*arguments, **options)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _error(convex: Result, accuracy: float) -> float:
    """How far above the model's minimum its solve may have ended."""
    relative = accuracy if convex.converged else convex.residual
    return min(convex.gap, relative * abs(convex.objective) if relative >= 0 else math.inf)
