"""The indicator of the positive semidefinite matrices."""

from __future__ import annotations

from splitting._core.arrays import namespace, slack, widen
from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import at_least, at_most, indicator
from splitting.functions._catalogue.shared.groups import length
from splitting.functions._catalogue.shared.spectral import (
    MATRIX_AXES,
    adjoint,
    map_eigenvalues,
    matrix_slack,
)
from splitting.functions._domain import cone_scale


class SemidefiniteCone(CatalogueFunction):
    """The indicator of the Hermitian positive semidefinite matrices, in the last two axes.

    The argument is any square matrix, so the conjugate is the indicator of y + y* ⪯ 0.

    >>> SemidefiniteCone().prox([[0.0, 2.0], [2.0, 0.0]], 1.0)
    array([[1., 1.],
           [1., 1.]])
    """

    _group_axes = MATRIX_AXES
    is_indicator = is_homogeneous = True

    def _hermitian_part(self, x: Array) -> Array:
        if x.ndim < 2 or x.shape[-1] != x.shape[-2]:
            raise ValueError(
                f"{self!r} takes a square matrix, but the argument has shape {tuple(x.shape)}"
            )
        return (x + adjoint(x)) / 2

    def _is_positive(self, x: Array) -> float:
        """The indicator of x + x* ⪰ 0."""
        values = namespace(x).linalg.eigvalsh(self._hermitian_part(widen(x)))
        return indicator(values >= -matrix_slack(x) * length(widen(x), MATRIX_AXES)[..., 0])

    @on_arrays
    def __call__(self, x: Array) -> float:
        skew = length(x - self._hermitian_part(x), MATRIX_AXES)
        return indicator(skew <= slack(x) * length(x, MATRIX_AXES)) + self._is_positive(x)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        point = map_eigenvalues(self._hermitian_part(x), lambda values: at_least(values, 0.0))
        return self._hermitian_part(point)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return self._is_positive(-y)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        negative = map_eigenvalues(self._hermitian_part(y), lambda values: at_most(values, 0.0))
        return (y - adjoint(y)) / 2 + self._hermitian_part(negative)

    def domain_scale(self, x: Array) -> float:
        return cone_scale(self(x))

    def conjugate_scale(self, y: Array) -> float:
        return cone_scale(self.conjugate_value(y))
