"""The max norm."""

from __future__ import annotations

from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import largest
from splitting.functions._catalogue.shared.thresholds import (
    in_l1_ball,
    l1_ball_scale,
    max_norm_prox,
    onto_l1_ball,
)


class MaxNorm(CatalogueFunction):
    """max |x|. Its conjugate is `L1Ball(1)`.

    >>> MaxNorm().prox([3.0, -2.5, 1.0], 1.5)
    array([ 2., -2.,  1.])
    """

    is_finite = is_homogeneous = is_absolute = True

    @on_arrays
    def __call__(self, x: Array) -> float:
        return largest(abs(x))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return max_norm_prox(x, step)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return in_l1_ball(y, 1.0)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return onto_l1_ball(y, 1.0)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return l1_ball_scale(y, 1.0)
