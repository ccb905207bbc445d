"""What least squares and the affine set share: the residual Ax − b, and the solution A⁺b."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from splitting._core.arrays import as_array, is_complex, namespace, norm, slack
from splitting._core.blocks import Array, Blocks, Vector, is_product
from splitting._core.caching import Memo
from splitting._core.distributed import mpi_classes
from splitting._core.pieces import arrays_in
from splitting._linalg import System
from splitting._linalg.method import Map
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._catalogue.quadratics.base import OperatorFunction
from splitting.functions._checked import checked
from splitting.operators import LinearOperator, as_operator
from splitting.operators._catalogue.columnwise import Columnwise
from splitting.operators._catalogue.elementary import RealPart
from splitting.operators._matrices import is_sparse, matrix_of


class _Fit(NamedTuple):
    """The least-squares solution A⁺b, the norm of its residual, and their relative error."""

    x: Array
    misfit: float
    uncertainty: float


class ResidualFunction(OperatorFunction):
    """A function of Ax − b that is never negative."""

    def __init__(self, A: Any, b: Any, tol: float, max_iter: int, *, real: bool = False) -> None:
        self._given = K = as_operator(A)
        self._is_real, self._columns = real, _columns_of(b, K)
        if self._columns:
            K = Columnwise(K, self._columns)
        super().__init__(K @ RealPart(K.in_shape).H if real else K, "b", b, tol, max_iter)
        self.A, self.b = self._operator, self._vector
        self._fits = Memo(arrays_in(self))

    def _matrix(self) -> tuple[Any, LinearOperator, int | None]:
        A = matrix_of(self._given, cast=False)
        if self._is_real and A is not None:
            A = _on_real_vectors(A)
        return A, self._given, self._columns

    def _residual(self, x: Vector) -> Vector:
        return self.A.apply(x) - self._vector_like(x)

    def _fit(self, x: Array) -> _Fit:
        """The fit, for arrays like x but in double precision."""
        return self._fits.get(self._widened(x), self._make_fit)

    def _make_fit(self, x: Array) -> _Fit:
        spectrum = self._required_spectrum()
        solve, x = self._normal_solver(x), namespace(x).zeros_like(x)
        for _ in range(3):  # refinement wins back the digits that the normal equations lose
            x = x - solve(self.A.adjoint(self._residual(x)))
        return _Fit(x, norm(self._residual(x)), spectrum.uncertainty(x))

    def _normal_solver(self, x: Array) -> Map:
        return self._required_spectrum().solver(System(self.shape, [(self.A, 1.0)]))

    def _preimage_norm(self, y: Array) -> float:
        """The least ‖z‖ with A*z = y; infinite if y may be further than rounding from the range."""
        spectrum, wide, fit = self._required_spectrum(), self._widened(y), self._fit(y)
        balanced = spectrum.balanced(wide)
        length = math.sqrt(balanced.energy(wide))
        # A computed A*z is off by about ε‖A‖‖z‖, and a gradient's z includes the misfit.
        scale = math.sqrt(balanced.highest) * (length + fit.misfit)
        inside = norm(balanced.null_part(wide)) <= (slack(y) + spectrum.rounding) * scale
        return length if inside and fit.uncertainty < math.inf else math.inf

    @checked
    def conjugate_scale(self, y: Vector) -> float:
        return 0.0 if self._spectrum and self._preimage_norm(y) == math.inf else 1.0

    def infimum(self, x: Vector) -> float:
        return 0.0


def _columns_of(b: Any, A: LinearOperator) -> int | None:
    """The number of right-hand sides, if b has an axis for them."""
    if is_product(A.in_shape) or is_product(A.out_shape) or mpi_classes(b):
        return None
    shape = tuple(as_array("b", b).shape)
    return shape[-1] if shape and shape[:-1] == A.out_shape else None


def _on_real_vectors(A: Any) -> Any:
    """A real matrix that gives real vectors the same lengths as A does."""
    if is_sparse(A):
        import scipy.sparse

        return scipy.sparse.vstack([A.real, A.imag], format="csr") if A.dtype.kind == "c" else A
    xp = namespace(A)
    return xp.concat([xp.real(A), xp.imag(A)]) if is_complex(A) else A


def on_each_block(kind: Callable[[Any], ProxFunction], b: Any) -> ProxFunction:
    """kind(b), or the sum of kind(bᵢ) over the blocks of b."""
    return (
        SeparableSum(on_each_block(kind, part) for part in b) if isinstance(b, Blocks) else kind(b)
    )
