"""Least squares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from splitting._core.arrays import inner, like, norm
from splitting._core.blocks import Vector
from splitting._core.caching import cached
from splitting._linalg import System
from splitting.functions._base import ProxFunction, Summand
from splitting.functions._catalogue.quadratics.base import QuadraticFunction
from splitting.functions._catalogue.quadratics.polynomials import SquaredL2
from splitting.functions._catalogue.quadratics.residual import ResidualFunction, on_each_block
from splitting.functions._checked import checked
from splitting.operators import LinearOperator, Matrix
from splitting.operators._catalogue.columnwise import Columnwise


class LeastSquares(ResidualFunction, QuadraticFunction):
    """½‖Ax − b‖², for anything A that `as_operator` takes.

    The prox is exact if A*A is diagonal, as it is or after an FFT or a DCT, if A is a dense matrix,
    and if it is a sparse one whose factors stay sparse. A matrix is factorised when the prox or
    the conjugate is first needed, so using the function as E costs only products with A and A*.
    For other A, the prox comes from warm-started conjugate gradients. For these, and for a sparse
    matrix of over a million entries, the conjugate's value is not known and γ is 0.
    A later function of the same A reuses the factors, which are freed with A.

    Args:
        A: The matrix or operator.
        b: An array of A's output shape, or a number for a constant one. With one more axis at the
            end, its k columns are right-hand sides, and x has k columns too.
        real: Keep x real, although A or b is complex.
        tol: The relative residual at which conjugate gradients stop.
        max_iter: After this many iterations they stop with a warning.

    >>> import numpy as np
    >>> f = LeastSquares(np.array([[1, 1]]), [2])
    >>> f([0, 0]), f.gradient([0, 0]), f.prox([0, 0], 0.5)
    (2.0, array([-2., -2.]), array([0.5, 0.5]))
    """

    def __init__(
        self, A: Any, b: Any, *, real: bool = False, tol: float = 1e-10, max_iter: int = 2000
    ) -> None:
        super().__init__(A, b, tol, max_iter, real=real)

    @cached
    def smoothness(self) -> float:
        return self._operator_norm**2

    def quadratic_form(self) -> LinearOperator:
        return self.A.H @ self.A  # type: ignore[no-any-return]

    def summands(self) -> Sequence[Summand]:
        return [(self._squares, self.A)]

    @cached
    def _squares(self) -> ProxFunction:
        return on_each_block(SquaredL2, self.b)

    @checked
    def __call__(self, x: Vector) -> float:
        residual = self._residual(x)
        return inner(residual, residual) / 2

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.A.adjoint(self._residual(x))

    def _system(self) -> System:
        A = self.A
        matrix, given, columns = self._matrix()
        if self._is_real and matrix is not None:  # the same H, from an operator that has a matrix
            A = Matrix(matrix, in_shape=given.in_shape)
            A = Columnwise(A, columns) if columns else A
        return System(self.shape, [(A, 1.0)])

    def _linear_part(self, x: Vector) -> Vector:
        return self._adjoint_like(x)

    @checked
    def conjugate_value(self, y: Vector) -> float:
        # f*(y) = ⟨y, A⁺b⟩ + ½‖A*⁺y‖² − min f. Each term is moved up by its possible error.
        length = self._preimage_norm(y)
        if length == math.inf:
            return math.inf
        x, misfit, uncertainty = self._fit(y)
        error = uncertainty * norm(self._vector_like(x))
        minimum = max(misfit - error, 0.0) ** 2 / 2
        return inner(y, x) + error * length + (1 + uncertainty) ** 2 * length**2 / 2 - minimum

    def conjugate_gradient(self, y: Vector) -> Vector:
        spectrum, wide = self._required_spectrum(), self._widened(y)
        return like(self._fit(y).x + spectrum.balanced(wide).solve(wide), y)
