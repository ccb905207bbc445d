"""The indicator of the second-order cone."""

from __future__ import annotations

from splitting._core.arrays import namespace, slack
from splitting._core.blocks import Array
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.arguments import checked_axes, require_axes
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import at_least, indicator
from splitting.functions._catalogue.shared.groups import length, project
from splitting.functions._catalogue.shared.printing import describe
from splitting.functions._domain import cone_scale


class SecondOrderCone(CatalogueFunction):
    """The indicator of ‖z‖ ≤ t for each real vector (t, z) that extends along `axis`.

    The cone is self-dual, so the conjugate is y ↦ f(−y).

    Args:
        axis: The axis of the vectors. The first entry along it is t.

    >>> SecondOrderCone().prox([0.0, 2.0, 0.0], 1.0)
    array([1., 1., 0.])
    """

    is_indicator = is_homogeneous = True
    _group_axes: tuple[int, ...]
    _real_only = True

    def __init__(self, axis: int = 0) -> None:
        self._group_axes = checked_axes(axis)
        if len(self._group_axes) > 1:
            raise ValueError(f"axis must be one axis, got {axis!r}")

    def _split(self, x: Array) -> tuple[Array, Array]:
        require_axes(self._group_axes, x.shape)
        before = (slice(None),) * (self._group_axes[0] % x.ndim)
        return x[(*before, slice(0, 1), ...)], x[(*before, slice(1, None), ...)]

    def _indicator(self, x: Array) -> float:
        t, z = self._split(x)
        return indicator(length(z, self._group_axes) <= t * (1 + slack(x)))

    def _project(self, x: Array) -> Array:
        t, z = self._split(x)
        t = at_least(at_least(t, (t + length(z, self._group_axes)) / 2), 0.0)
        return namespace(x).concat([t, project(z, t, self._group_axes)], axis=self._group_axes[0])

    @on_arrays
    def __call__(self, x: Array) -> float:
        return self._indicator(x)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return self._project(x)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return self._indicator(-y)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return -self._project(-y)

    def domain_scale(self, x: Array) -> float:
        return cone_scale(self(x))

    def conjugate_scale(self, y: Array) -> float:
        return cone_scale(self.conjugate_value(y))

    def __repr__(self) -> str:
        return describe(self, axis=(self._group_axes, None))
