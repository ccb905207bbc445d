"""The nuclear norm."""

from __future__ import annotations

from splitting._core.arrays import namespace, total, widen
from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import clip, indicator
from splitting.functions._catalogue.shared.groups import ball_scale, shrink
from splitting.functions._catalogue.shared.spectral import (
    MATRIX_AXES,
    map_singular_values,
    matrix_slack,
)


class Nuclear(CatalogueFunction):
    """The sum of the singular values of a matrix, or of a stack of them in the last two axes.

    The conjugate is the indicator of the unit ball of the spectral norm.

    >>> Nuclear()([[3.0, 0.0], [0.0, -1.0]])
    4.0
    """

    _group_axes = MATRIX_AXES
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
        return map_singular_values(self._matrix(x), lambda values: shrink(values, step))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return indicator(self._singular_values(y) <= 1 + matrix_slack(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return map_singular_values(self._matrix(y), lambda values: clip(values, -1.0, 1.0))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(self._singular_values(y), 1.0)
