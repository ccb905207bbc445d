"""Functions of a matrix's singular values or eigenvalues. Leading axes index a stack."""

from __future__ import annotations

import math
from collections.abc import Callable

import array_api_compat as compat

from splitting._core.arrays import device, epsilon, is_complex, namespace, slack, total, widen
from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue._base import CatalogueFunction, on_arrays
from splitting.functions._catalogue._entries import at_least, at_most, clip, indicator
from splitting.functions._catalogue._groups import ball_scale, length, shrink
from splitting.functions._domain import cone_scale

_MATRIX = (-2, -1)
Profile = Callable[[Array], Array]
"""A non-decreasing, non-expansive map of real numbers, such as a prox."""


def _adjoint(x: Array) -> Array:
    xp = namespace(x)
    return xp.matrix_transpose(xp.conj(x) if is_complex(x) else x)


def _constant(x: Array) -> Array | None:
    """x cut off from automatic differentiation, or None if no derivative is being recorded."""
    if getattr(x, "requires_grad", False):
        return x.detach()
    if compat.is_jax_array(x):
        import jax

        return jax.lax.stop_gradient(x) if isinstance(x, jax.core.Tracer) else None
    return None


def _map_eigenvalues(x: Array, profile: Profile) -> Array:
    """V·profile(Λ)·V* for a Hermitian x = VΛV*."""
    xp, constant = namespace(x), _constant(x)
    values, V = xp.linalg.eigh(x if constant is None else constant)
    result = (V * profile(values)[..., None, :]) @ _adjoint(V)
    if constant is None:
        return result
    # Eigenvectors have no derivative where eigenvalues meet, but the result has: it multiplies by
    # the profile's divided differences (Daleckii and Krein). The term added here has the value 0.
    reach = math.sqrt(epsilon(x)) * xp.max(abs(values), axis=-1, keepdims=True)[..., None]
    reach = at_least(reach, epsilon(x) ** 2)
    row, column = values[..., :, None], values[..., None, :]
    close = abs(row - column) < reach
    row, column = xp.where(close, row + reach, row), xp.where(close, column - reach, column)
    slopes = (profile(row) - profile(column)) / (row - column)
    return result + V @ (slopes * (_adjoint(V) @ (x - constant) @ V)) @ _adjoint(V)


def _map_singular_values(x: Array, profile: Profile) -> Array:
    """U·profile(Σ)·V* for x = UΣV* and an odd profile."""
    xp = namespace(x)
    if _constant(x) is None:
        U, values, Vh = xp.linalg.svd(x, full_matrices=False)
        return (U * profile(values)[..., None, :]) @ Vh
    # The eigenvalues of [[0, x], [x*, 0]] are ±Σ and zeros.
    *stack, m, n = x.shape
    top, bottom = (xp.zeros((*stack, k, k), dtype=x.dtype, device=device(x)) for k in (m, n))
    rows = [xp.concat([top, x], axis=-1), xp.concat([_adjoint(x), bottom], axis=-1)]
    return _map_eigenvalues(xp.concat(rows, axis=-2), profile)[..., :m, m:]


def _matrix_slack(x: Array) -> float:
    """Rounding in a factorisation grows with the matrix."""
    return slack(x) * math.sqrt(max(x.shape[-2:]))


class Nuclear(CatalogueFunction):
    """The sum of the singular values of a matrix, or of a stack of them in the last two axes.

    The conjugate is the indicator of the unit ball of the spectral norm.

    >>> Nuclear()([[3.0, 0.0], [0.0, -1.0]])
    4.0
    """

    _group_axes = _MATRIX
    is_finite = is_homogeneous = True

    def _matrix(self, x: Array) -> Array:
        if x.ndim < 2:
            raise ValueError(
                f"{self!r} takes a matrix, but the argument has shape {tuple(x.shape)}"
            )
        return x

    def _singular_values(self, x: Array) -> Array:
        return namespace(x).linalg.svdvals(widen(self._matrix(x)))

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(self._singular_values(x))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return _map_singular_values(self._matrix(x), lambda values: shrink(values, step))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return indicator(self._singular_values(y) <= 1 + _matrix_slack(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return _map_singular_values(self._matrix(y), lambda values: clip(values, -1.0, 1.0))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(self._singular_values(y), 1.0)


class SemidefiniteCone(CatalogueFunction):
    """The indicator of the Hermitian positive semidefinite matrices, in the last two axes.

    The argument is any square matrix, so the conjugate is the indicator of y + y* ⪯ 0.

    >>> SemidefiniteCone().prox([[0.0, 2.0], [2.0, 0.0]], 1.0)
    array([[1., 1.],
           [1., 1.]])
    """

    _group_axes = _MATRIX
    is_indicator = is_homogeneous = True

    def _hermitian_part(self, x: Array) -> Array:
        if x.ndim < 2 or x.shape[-1] != x.shape[-2]:
            raise ValueError(
                f"{self!r} takes a square matrix, but the argument has shape {tuple(x.shape)}"
            )
        return (x + _adjoint(x)) / 2

    def _is_positive(self, x: Array) -> float:
        """The indicator of x + x* ⪰ 0."""
        values = namespace(x).linalg.eigvalsh(self._hermitian_part(widen(x)))
        return indicator(values >= -_matrix_slack(x) * length(widen(x), _MATRIX)[..., 0])

    @on_arrays
    def __call__(self, x: Array) -> float:
        skew = length(x - self._hermitian_part(x), _MATRIX)
        return indicator(skew <= slack(x) * length(x, _MATRIX)) + self._is_positive(x)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        point = _map_eigenvalues(self._hermitian_part(x), lambda values: at_least(values, 0.0))
        return self._hermitian_part(point)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return self._is_positive(-y)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        negative = _map_eigenvalues(self._hermitian_part(y), lambda values: at_most(values, 0.0))
        return (y - _adjoint(y)) / 2 + self._hermitian_part(negative)

    def domain_scale(self, x: Array) -> float:
        return cone_scale(self(x))

    def conjugate_scale(self, y: Array) -> float:
        return cone_scale(self.conjugate_value(y))
