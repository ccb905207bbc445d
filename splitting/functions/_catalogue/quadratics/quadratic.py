"""The general quadratic."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.arrays import inner, like, norm, random_like, slack, zeros
from splitting._core.blocks import Vector
from splitting._core.caching import cached
from splitting._linalg import System
from splitting._linalg.iterative import conjugate_gradients
from splitting._linalg.matrix_spectrum import MatrixSpectrum
from splitting.functions._catalogue.quadratics.base import QuadraticFunction
from splitting.functions._checked import checked
from splitting.operators import LinearOperator, as_operator
from splitting.operators._casts import conjugated

_MATRIX_TOLERANCE = 1e-11  # a computed matrix may have lost digits to cancellation
_PROBE_TOLERANCE = 1e-5  # an operator may work in single precision without saying so
_PROBE_STEPS = 100


class Quadratic(QuadraticFunction):
    """½⟨x, Qx⟩ + ⟨c, x⟩, for a symmetric (Hermitian) positive semidefinite matrix or operator Q.

    That is checked: in full for a matrix, a diagonal or a circular convolution, and by random
    probes for other operators and for sparse matrices of over a million entries. Negative
    eigenvalues at the level of rounding pass. The prox and the conjugate are found as for
    `LeastSquares`.

    Args:
        Q: Anything square that `as_operator` takes.
        c: An array of x's shape, or a number for a constant one.
        tol: The relative residual at which conjugate gradients stop, where the prox needs them.
        max_iter: The most iterations that they take.

    >>> f = Quadratic(np.diag([2, 0]), c=[0, 1])
    >>> f([1, 1]), f.prox([3, 3], 1.0), f.conjugate_value([0, 0])
    (2.0, array([1., 2.]), inf)
    """

    _operator_is_hessian = True

    def __init__(self, Q: Any, c: Any = 0.0, *, tol: float = 1e-10, max_iter: int = 2000) -> None:
        self.Q = as_operator(Q)
        if self.Q.in_shape != self.Q.out_shape:
            raise ValueError(f"Q must be square, but maps {self.Q.in_shape} to {self.Q.out_shape}")
        super().__init__(self.Q, "c", c, tol, max_iter)
        self.c = self._vector
        _ = self._checked_operator  # refuses a Q that is not positive semidefinite

    @cached
    def _checked_operator(self) -> LinearOperator:
        """Q, which is checked again if its data have changed."""
        if isinstance(self._spectrum, MatrixSpectrum):
            _check_matrix(self._spectrum)
        else:
            self._check_by_probes()
        return self.Q

    def _check_by_probes(self) -> None:
        Q, generator = self.Q, np.random.default_rng(0)
        origin = Q.adjoint(Q.apply(zeros(self.shape, self._template)))
        v = random_like(origin, generator)
        image = Q.apply(v)
        if norm(image - Q.adjoint(v)) > _PROBE_TOLERANCE * norm(image):
            raise ValueError(f"Q must be symmetric, but {Q!r} differs from its adjoint")
        if self._spectrum:  # its modes are those of √(Q*Q), which is Q if no eigenvalue is negative
            wide = self._widened(v)
            modes = self._spectrum.modes(wide)
            defect = Q.apply(wide) - modes.synthesise(modes.eigenvalues * modes.analyse(wide))
            is_indefinite = norm(defect) > slack(v) * self._operator_norm * norm(v)
        else:  # conjugate gradients meet negative curvature as soon as Lanczos would
            shift = _PROBE_TOLERANCE * norm(image) / norm(v) or 1.0
            is_indefinite = conjugate_gradients(
                lambda u: Q.apply(u) + u * shift, v, slack(v) * norm(v), _PROBE_STEPS
            ).is_indefinite
        if is_indefinite:
            raise ValueError(f"Q must be positive semidefinite, but {Q!r} has a negative direction")

    @cached
    def smoothness(self) -> float:
        return self._operator_norm

    def quadratic_form(self) -> LinearOperator:
        return self._checked_operator

    @checked
    def __call__(self, x: Vector) -> float:
        return inner(x, self._checked_operator.apply(x)) / 2 + inner(self._vector_like(x), x)

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self._checked_operator.apply(x) + self._vector_like(x)

    def _system(self) -> System:
        return System(self.shape, (), [self._checked_operator])

    def _linear_part(self, x: Vector) -> Vector:
        return -self._vector_like(x)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        # f*(y) = ½⟨y − c, Q⁺(y − c)⟩ on c + range Q, moved up by its possible error.
        spectrum, wide = self._required_spectrum(), self._widened(y)
        balanced, c = spectrum.balanced(wide), self._vector_like(wide)
        x, uncertainty = balanced.solve(wide - c), spectrum.uncertainty(wide)
        scale = balanced.highest * norm(x / balanced.scale) + norm(c * balanced.scale)
        is_outside = norm(balanced.null_part(wide - c)) > (slack(y) + spectrum.rounding) * scale
        if is_outside or uncertainty == math.inf:
            return math.inf
        return (1 + 2 * uncertainty) * balanced.energy(wide - c) / 2

    def conjugate_gradient(self, y: Vector) -> Vector:
        spectrum, wide = self._required_spectrum(), self._widened(y)
        return like(spectrum.balanced(wide).solve(wide - self._vector_like(wide)), y)

    @checked
    def conjugate_scale(self, y: Vector) -> float:
        if not self._spectrum or self.conjugate_value(y) < math.inf:
            return 1.0
        if self.conjugate_value(0.0 * y) < math.inf:
            return 0.0
        # The only candidate matches the parts of sy and c in the null space of Q.
        wide = self._widened(y)
        balanced = self._spectrum.balanced(wide)
        null, c = balanced.null_part(wide), balanced.scale * self._vector_like(wide)
        s = inner(null, c) / (inner(null, null) or math.inf)
        return s if 0 < s < 1 and self.conjugate_value(s * y) < math.inf else 1.0

    def infimum(self, x: Vector) -> float:
        return 0.0 if norm(self._vector_like(x)) == 0 else super().infimum(x)


def _check_matrix(spectrum: MatrixSpectrum) -> None:
    Q, tolerance = spectrum.dense(), max(spectrum.rounding, _MATRIX_TOLERANCE)
    asymmetry = norm(Q - conjugated(Q).T)
    if asymmetry > tolerance * norm(Q):
        raise ValueError(f"Q must be symmetric, but ‖Q − Q*‖ is {asymmetry:.3g}")
    lowest, highest = spectrum.extremes()
    if lowest < -tolerance * abs(highest):
        raise ValueError(f"Q must be positive semidefinite, but has the eigenvalue {lowest:.3g}")
