"""Functions of the residual Ax − b: least squares, and the set on which it vanishes."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import inner, like, namespace, norm, slack, zeros
from splitting._core.blocks import Array, Vector, size
from splitting._core.caching import Memo
from splitting._core.pieces import arrays_in
from splitting.functions._base import StepLength, checked
from splitting.functions._catalogue.quadratic_base import OperatorFunction, QuadraticFunction
from splitting.functions._catalogue.quadratic_iterative import WarmSolver, conjugate_gradients
from splitting.functions._catalogue.quadratic_spectral import Resolvent


class _Fit(NamedTuple):
    """The least-squares solution A⁺b, the norm of its residual, and their relative error."""

    x: Array
    misfit: float
    uncertainty: float


class _ResidualFunction(OperatorFunction):
    _derived = (*OperatorFunction._derived, "_fits")

    def __init__(self, A: Any, b: Any, *, tol: float = 1e-10, max_iter: int = 2000) -> None:
        super().__init__(A, "b", b, tol, max_iter)
        self.A, self.b = self._operator, self._vector
        self._fits = Memo(arrays_in(self))

    def _residual(self, x: Vector) -> Vector:
        return self.A.apply(x) - self._vector_like(x)

    def _fit(self, x: Array) -> _Fit:
        """The fit, for arrays like x but in double precision."""
        return self._fits.get(self._widened(x), self._make_fit)

    def _make_fit(self, x: Array) -> _Fit:
        spectrum = self._required_spectrum()
        modes = spectrum.modes(x)
        x = namespace(x).zeros_like(x)
        for _ in range(3):  # refinement wins back the digits that the normal equations lose
            x = x - modes.pseudo_inverse(self.A.adjoint(self._residual(x)))
        return _Fit(x, norm(self._residual(x)), spectrum.uncertainty(x))

    def _preimage_norm(self, y: Array) -> float:
        """The least ‖z‖ with A*z = y; infinite if y is outside the range by more than rounding."""
        spectrum = self._required_spectrum()
        wide = self._widened(y)
        modes = spectrum.modes(wide)
        length = math.sqrt(max(inner(wide, modes.pseudo_inverse(wide)), 0.0))
        # A computed A*z is off by about ε‖A‖‖z‖, and a gradient's z includes the misfit.
        scale = self._operator_norm * (length + self._fit(y).misfit)
        inside = norm(modes.null_part(wide)) <= (slack(y) + spectrum.rounding) * scale
        return length if inside else math.inf

    @checked
    def conjugate_scale(self, y: Vector) -> float:
        return 0.0 if self._spectrum and self._preimage_norm(y) == math.inf else 1.0

    def infimum(self, x: Vector) -> float:
        return 0.0


class LeastSquares(_ResidualFunction, QuadraticFunction):
    """½‖Ax − b‖², for anything A that `as_operator` takes.

    The prox is exact if A is diagonal, a sampling, a sampled or weighted Fourier transform, a
    circular convolution, a matrix, or a multiple of these. A matrix is factorised when the prox or
    the conjugate is first needed, so using the function as E costs only products with A and A*.

    For other A, and for a large sparse matrix whose factors would be full, the prox comes from
    warm-started conjugate gradients. They stop at the relative residual `tol`, or with a warning
    after `max_iter` iterations. For these, and for any sparse matrix of over a million entries,
    the conjugate's value is not known and `strong_convexity` is 0.

    >>> f = LeastSquares(np.array([[1, 1]]), [2])
    >>> f([0, 0]), f.gradient([0, 0]), f.prox([0, 0], 0.5)
    (2.0, array([-2., -2.]), array([0.5, 0.5]))
    """

    @functools.cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return self._operator_norm**2

    @checked
    def __call__(self, x: Vector) -> float:
        residual = self._residual(x)
        return inner(residual, residual) / 2

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.A.adjoint(self._residual(x))

    def _solved_prox(self, x: Vector, step: StepLength) -> Vector:
        A = self.A
        if self._sparse and size(A.out_shape) < size(A.in_shape):
            return x - step * A.adjoint(self._sparse.solve(self._residual(x), step))
        rhs = x + self._adjoint_like(x) * step
        if self._sparse:
            return self._sparse.solve(rhs, step)
        return self._iterative.solve(
            lambda v: v + A.adjoint(A.apply(v)) * step, rhs, norm(rhs), self
        )

    @checked
    def conjugate_value(self, y: Vector) -> float:
        # f*(y) = ⟨y, A⁺b⟩ + ½‖A*⁺y‖² − min f. Each term is moved up by its possible error.
        length = self._preimage_norm(y)
        if length == math.inf:
            return math.inf
        x, misfit, uncertainty = self._fit(y)
        error = uncertainty * norm(self._vector_like(x))
        minimum = max(misfit - error, 0.0) ** 2 / 2
        return inner(y, x) + error * length + (1 + uncertainty) * length**2 / 2 - minimum

    def conjugate_gradient(self, y: Vector) -> Vector:
        spectrum, wide = self._required_spectrum(), self._widened(y)
        return like(self._fit(y).x + spectrum.modes(wide).pseudo_inverse(wide), y)

    def _inner_operator(self) -> Any:
        return self.A

    def _resolvent(self, x: Array) -> Resolvent:
        r = self._adjoint_like(self._widened(x))
        return Resolvent(self._required_spectrum(), r, x, in_range=True)


class AffineSet(_ResidualFunction):
    """The indicator of {x : Ax = b}, which must not be empty. The equations may be dependent.

    The projection is exact for the operators that `LeastSquares` lists, up to a million entries
    for a sparse matrix. For the others it comes from conjugate gradients, with `tol` and
    `max_iter` as there, and the conjugate's value is not known.

    >>> AffineSet(np.array([[1, 1]]), [2]).prox([3, 0], 1.0)
    array([ 2.5, -0.5])
    """

    _sparse = None  # its systems carry a shift, which a projection has not

    def __init__(self, A: Any, b: Any, *, tol: float = 1e-10, max_iter: int = 2000) -> None:
        super().__init__(A, b, tol=tol, max_iter=max_iter)
        origin = zeros(self.shape, self._template)
        b = self._vector_like(origin)
        if self._spectrum:
            x, self._misfit, _ = self._fit(origin)
            if self._misfit > self._tolerance(origin) * self._scale(x):
                raise ValueError(
                    f"the set Ax = b is empty: b is at a distance of {self._misfit:.3g} from the "
                    "range of A. Use LeastSquares(A, b) for inconsistent equations"
                )
            return
        # b may miss the range of A by this much, so a projection must not try to come closer.
        accuracy = max(self.tol / 2, slack(self._template))
        self._iterative = WarmSolver(2 * accuracy, self.max_iter, self._history)
        self._misfit, target = 0.0, accuracy * norm(b)
        with np.errstate(all="ignore"):  # on inconsistent equations the iterates run away
            outcome = conjugate_gradients(self._cogram, b, target, self.max_iter)
        if not outcome.residual <= target:
            raise ValueError(
                "the set Ax = b is empty, or conjugate gradients need more than "
                f"max_iter={self.max_iter} iterations to solve it to tol={self.tol:g}"
            )

    def _cogram(self, y: Vector) -> Vector:
        return self.A.apply(self.A.adjoint(y))

    def _scale(self, x: Vector) -> float:
        """The size of the terms of Ax − b, which its error is relative to."""
        return self._operator_norm * norm(x) + norm(self._vector_like(x))

    def _tolerance(self, x: Vector) -> float:
        return slack(x) + (self._spectrum.rounding if self._spectrum else 2 * self._iterative.tol)

    @checked
    def __call__(self, x: Vector) -> float:
        allowed = self._misfit + self._tolerance(x) * self._scale(x)
        return 0.0 if norm(self._residual(x)) <= allowed else math.inf

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        if not self._spectrum:
            for _ in range(3):  # from afar, one pass leaves an error relative to the old x
                residual, scale = self._residual(x), self._scale(x)
                x = x - self.A.adjoint(self._iterative.solve(self._cogram, residual, scale, self))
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
