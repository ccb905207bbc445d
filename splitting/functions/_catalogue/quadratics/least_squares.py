"""Functions of the residual Ax − b: least squares, and the set on which it vanishes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import as_array, inner, is_complex, like, namespace, norm, slack, zeros
from splitting._core.blocks import Array, Blocks, Vector, is_product
from splitting._core.caching import Memo, cached, trait
from splitting._core.distributed import mpi_classes
from splitting._core.pieces import arrays_in
from splitting._linalg import System
from splitting._linalg.iterative import conjugate_gradients
from splitting._linalg.method import Map
from splitting.functions._base import ProxFunction, StepLength, Summand
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._catalogue.quadratics.base import OperatorFunction, QuadraticFunction
from splitting.functions._catalogue.quadratics.polynomials import SquaredL2
from splitting.functions._catalogue.quadratics.resolvents import worthwhile_method
from splitting.functions._catalogue.sets import Point
from splitting.functions._catalogue.shared.entries import vanishes
from splitting.functions._checked import checked
from splitting.operators import LinearOperator, Matrix, as_operator
from splitting.operators._catalogue.columnwise import Columnwise
from splitting.operators._catalogue.elementary import RealPart
from splitting.operators._matrices import is_sparse, matrix_of

_RIDGE = 1e-8  # it keeps a preconditioner mild where equations are dependent
_DRIFT = 1e-5  # between the residual that conjugate gradients track and the true one


class _Fit(NamedTuple):
    """The least-squares solution A⁺b, the norm of its residual, and their relative error."""

    x: Array
    misfit: float
    uncertainty: float


class _ResidualFunction(OperatorFunction):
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


class LeastSquares(_ResidualFunction, QuadraticFunction):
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
        return _by_blocks(SquaredL2, self.b)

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


class AffineSet(_ResidualFunction):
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
        self._misfit  # noqa: B018

    @trait
    def has_exact_prox(self) -> bool:
        return self._spectrum is not None

    @cached
    def is_homogeneous(self) -> bool:
        return vanishes(self.b)

    def summands(self) -> Sequence[Summand]:
        return [(_by_blocks(Point, self.b), self.A)]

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


def _by_blocks(kind: Callable[[Any], ProxFunction], b: Any) -> ProxFunction:
    return SeparableSum(_by_blocks(kind, part) for part in b) if isinstance(b, Blocks) else kind(b)
