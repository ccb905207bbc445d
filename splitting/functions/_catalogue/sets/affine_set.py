"""The indicator of the solutions of Ax = b."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import inner, like, namespace, norm, slack, zeros
from splitting._core.blocks import Array, Vector
from splitting._core.caching import cached, trait
from splitting._linalg import System
from splitting._linalg.iterative import conjugate_gradients
from splitting._linalg.method import Map
from splitting.functions._base import StepLength, Summand
from splitting.functions._catalogue.quadratics.residual import ResidualFunction, on_each_block
from splitting.functions._catalogue.quadratics.resolvents import worthwhile_method
from splitting.functions._catalogue.sets.boxes import Point
from splitting.functions._catalogue.shared.entries import vanishes
from splitting.functions._checked import checked

_RIDGE = 1e-8  # keeps the preconditioner bounded where equations are dependent
_DRIFT = 1e-5  # by this times ‖b‖, the true residual may exceed that of conjugate gradients


class AffineSet(ResidualFunction):
    """The indicator of {x : Ax = b}, which must not be empty. The equations may be dependent.

    The projection is exact where `LeastSquares` knows its conjugate. Elsewhere it comes from
    conjugate gradients, preconditioned by sparse factors if those fit, and the conjugate's value
    is not known.

    Args:
        A: Anything that `as_operator` takes.
        b: The right-hand side, or several as columns, as for `LeastSquares`.
        tol: The relative residual at which conjugate gradients stop.
        max_iter: After this many iterations they stop with a warning.

    >>> AffineSet(np.array([[1, 1]]), [2]).prox([3, 0], 1.0)
    array([ 2.5, -0.5])
    """

    is_indicator = True

    def __init__(self, A: Any, b: Any, *, tol: float = 1e-10, max_iter: int = 2000) -> None:
        super().__init__(A, b, tol, max_iter)
        _ = self._misfit  # refuses an empty set

    @trait
    def has_exact_prox(self) -> bool:
        return self._spectrum is not None

    @cached
    def is_homogeneous(self) -> bool:
        return vanishes(self.b)

    def summands(self) -> Sequence[Summand]:
        return [(on_each_block(Point, self.b), self.A)]

    @cached
    def _misfit(self) -> float:
        """The distance of b from the range of A. More than rounding error is refused."""
        origin = zeros(self.shape, self._template)
        if self._spectrum:
            x, misfit, _ = self._fit(origin)
            if misfit > self._tolerance(origin) * self._scale(x):
                raise ValueError(
                    f"the set Ax = b is empty: b is at a distance of {misfit:.3g} from the "
                    "range of A. Use LeastSquares(A, b) for inconsistent equations"
                )
            return misfit
        b = self._vector_like(origin)
        target = self._accuracy * norm(b)
        with np.errstate(all="ignore"):  # on inconsistent equations the iterates run away
            y, residual, _ = conjugate_gradients(
                self._cogram, b, target, self.max_iter, None, self._preconditioner
            )
            is_solved = (
                residual <= target and norm(self._cogram(y) - b) <= _DRIFT * norm(b) + target
            )
        if not is_solved:
            raise ValueError(
                "the set Ax = b is empty, or conjugate gradients need more than "
                f"max_iter={self.max_iter} iterations to solve it to tol={self.tol:g}"
            )
        return 0.0

    @property
    def _accuracy(self) -> float:
        """b may miss the range of A by this much, so a projection must not try to come closer."""
        return max(self.tol / 2, slack(self._template))

    @property
    def _preconditioner(self) -> Map | None:
        def factorise(template: Array) -> tuple[Map | None]:
            system = System(self.A.out_shape, [(self.A.H, 1.0)])
            method = worthwhile_method(system, template)
            return (method.solver(system, ridge=_RIDGE) if method else None,)

        return self._methods.get(self._template, factorise)[0]

    def _normal_solver(self, x: Array) -> Map:
        return self._required_spectrum().modes(x).solve  # which gives the nearest point

    def _cogram(self, y: Vector) -> Vector:
        """AA*y."""
        return self.A.apply(self.A.adjoint(y))

    def _scale(self, x: Vector) -> float:
        """The size of the terms of Ax − b, which its error is relative to."""
        return self._operator_norm * norm(x) + norm(self._vector_like(x))

    def _tolerance(self, x: Vector) -> float:
        return slack(x) + (self._spectrum.rounding if self._spectrum else 4 * self._accuracy)

    @checked
    def __call__(self, x: Vector) -> float:
        allowed = self._misfit + self._tolerance(x) * self._scale(x)
        return 0.0 if norm(self._residual(x)) <= allowed else math.inf

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        if not self._spectrum:
            for _ in range(3):  # from afar, one pass leaves an error relative to the old x
                residual, scale = self._residual(x), self._scale(x)
                y = self._history.iterate(
                    self._cogram, residual, scale, self._preconditioner, 2 * self._accuracy
                )
                x = x - self.A.adjoint(y)
                if self(x) == 0:
                    break
            return x
        x = self._promoted(x)
        modes, solution = self._spectrum.modes(x), self._memo.get(x, self._coordinates)
        if modes.complete:
            return modes.synthesise((1 - modes.active) * modes.analyse(x) + solution)
        p = x + modes.synthesise(solution - modes.active * modes.analyse(x))
        # If most of x cancelled, its rounding error is large beside p. Off NumPy, asking would
        # stall the device.
        if namespace(x) is np and norm(p) >= norm(x) / 2:
            return p
        return p + modes.synthesise(solution - modes.active * modes.analyse(p))

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        if not self._spectrum:
            return y - self.prox(y / step, 1.0) * step
        y = self._promoted(y)
        modes, solution = self._spectrum.modes(y), self._memo.get(y, self._coordinates)
        return modes.synthesise(modes.active * modes.analyse(y) - step * solution)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        length = self._preimage_norm(y)
        if length == math.inf:
            return math.inf
        x, _, uncertainty = self._fit(y)
        return inner(y, x) + uncertainty * length * norm(self._vector_like(x))

    def domain_scale(self, x: Vector) -> float:
        b = self._vector_like(x)
        if self(x) == 0:
            return 1.0
        if norm(b) == 0:
            return 0.0
        along_b = inner(self.A.apply(x), b) / inner(b, b)
        return 1 / along_b if along_b > 1 and self(x / along_b) == 0 else 1.0

    def _coordinates(self, x: Array) -> Array:
        """The coordinates of A⁺b in the modes, in x's precision."""
        solution = self._fit(x).x
        modes = self._required_spectrum().modes(solution)
        return like(modes.active * modes.analyse(solution), x)
