"""The general quadratic."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from splitting._core.arrays import inner, like, norm, random_like, slack, zeros
from splitting._core.blocks import Array, Vector
from splitting.functions._base import StepLength, checked
from splitting.functions._catalogue.quadratic_base import QuadraticFunction
from splitting.functions._catalogue.quadratic_iterative import conjugate_gradients
from splitting.functions._catalogue.quadratic_spectral import MatrixSpectrum, Resolvent
from splitting.operators import as_operator
from splitting.operators._builtin import conjugated

_PROBE_TOLERANCE = 1e-5  # an operator may work in single precision without saying so
_PROBE_STEPS = 100


class Quadratic(QuadraticFunction):
    """½⟨x, Qx⟩ + ⟨c, x⟩, for a symmetric (Hermitian) positive semidefinite matrix or operator Q.

    That is checked: in full for a matrix, a diagonal or a circular convolution, and by random
    probes for other operators and for sparse matrices of over a million entries. The prox and the
    conjugate are found as for `LeastSquares`, with the same `tol` and `max_iter`.

    >>> f = Quadratic(np.diag([2, 0]), c=[0, 1])
    >>> f([1, 1]), f.prox([3, 3], 1.0), f.conjugate_value([0, 0])
    (2.0, array([1., 2.]), inf)
    """

    _root = True

    def __init__(self, Q: Any, c: Any = 0.0, *, tol: float = 1e-10, max_iter: int = 2000) -> None:
        self.Q = as_operator(Q)
        if self.Q.in_shape != self.Q.out_shape:
            raise ValueError(f"Q must be square, but maps {self.Q.in_shape} to {self.Q.out_shape}")
        super().__init__(self.Q, "c", c, tol, max_iter)
        self.c = self._vector
        if isinstance(self._spectrum, MatrixSpectrum):
            _check_matrix(self._spectrum)
        else:
            self._check_by_probes()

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

    @functools.cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return self._operator_norm

    @checked
    def __call__(self, x: Vector) -> float:
        return inner(x, self.Q.apply(x)) / 2 + inner(self._vector_like(x), x)

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.Q.apply(x) + self._vector_like(x)

    def _solved_prox(self, x: Vector, step: StepLength) -> Vector:
        rhs = x - self._vector_like(x) * step
        if self._sparse:
            return self._sparse.solve(rhs, step)
        return self._iterative.solve(lambda v: v + self.Q.apply(v) * step, rhs, norm(rhs), self)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        # f*(y) = ½⟨y − c, Q⁺(y − c)⟩ on c + range Q, moved up by its possible error.
        spectrum = self._required_spectrum()
        wide = self._widened(y)
        modes, c = spectrum.modes(wide), self._vector_like(wide)
        x = modes.pseudo_inverse(wide - c)
        scale = self._operator_norm * norm(x) + norm(c)
        if norm(modes.null_part(wide - c)) > (slack(y) + spectrum.rounding) * scale:
            return math.inf
        return (1 + spectrum.uncertainty(wide)) * inner(wide - c, x) / 2

    def conjugate_gradient(self, y: Vector) -> Vector:
        spectrum, wide = self._required_spectrum(), self._widened(y)
        return like(spectrum.modes(wide).pseudo_inverse(wide - self._vector_like(wide)), y)

    @checked
    def conjugate_scale(self, y: Vector) -> float:
        if not self._spectrum or self.conjugate_value(y) < math.inf:
            return 1.0
        if self.conjugate_value(0.0 * y) < math.inf:
            return 0.0
        # The only candidate matches the parts of sy and c in the null space of Q.
        wide = self._widened(y)
        null = self._spectrum.modes(wide).null_part(wide)
        s = inner(null, self._vector_like(wide)) / (inner(null, null) or math.inf)
        return s if 0 < s < 1 and self.conjugate_value(s * y) < math.inf else 1.0

    def infimum(self, x: Vector) -> float:
        return 0.0 if norm(self._vector_like(x)) == 0 else super().infimum(x)

    def _resolvent(self, x: Array) -> Resolvent:
        r = -self._vector_like(self._widened(x))
        return Resolvent(self._required_spectrum(), r, x, in_range=False)


def _check_matrix(spectrum: MatrixSpectrum) -> None:
    Q = spectrum.dense()
    asymmetry = norm(Q - conjugated(Q).T)
    if asymmetry > spectrum.rounding * norm(Q):
        raise ValueError(f"Q must be symmetric, but ‖Q − Q*‖ is {asymmetry:.3g}")
    lowest, highest = spectrum.extremes
    if lowest < -spectrum.rounding * abs(highest):
        raise ValueError(f"Q must be positive semidefinite, but has the eigenvalue {lowest:.3g}")
