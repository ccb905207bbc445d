"""Functions of the moduli of entries, or of the lengths of groups: norms, balls, Huber."""

from __future__ import annotations

from typing import Any

from splitting._core.arrays import inner, like, slack, total, widen
from splitting._core.blocks import Array
from splitting._core.validation import checked_data, common_shape
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._catalogue.entrywise import (
    Axes,
    at_most,
    ball_scale,
    checked_axes,
    checked_size,
    describe,
    indicator,
    is_number,
    length,
    minus,
    on_arrays,
    pairing,
    project,
    real_kernel,
    shrink,
    smallest,
)
from splitting.functions._catalogue.kernels import AbsoluteKernel, BallKernel, HuberKernel
from splitting.functions._kernel import Kernel


def _in_ball(x: Array, radius: Any, axes: Axes) -> float:
    return indicator(length(x, axes) <= like(radius, x) * (1 + slack(x)))


class L1(ProxFunction):
    """Σ w |x − c|, with a center c and weights w ≥ 0. Complex entries keep their phase.

    The conjugate is Re⟨c, y⟩ on the set |y| ≤ w.

    >>> L1().prox([3.0, -0.5], 1.0)
    array([2., 0.])
    """

    is_tested = True

    coupled_axes = ()
    is_finite = True

    def __init__(self, center: Any = 0.0, weight: Any = 1.0) -> None:
        self.center = checked_data("center", center)
        self.weight = checked_data("weight", weight, nonnegative=True)
        self.shape = common_shape(center=self.center, weight=self.weight)

    @on_arrays
    def __call__(self, x: Array) -> float:
        x = widen(x)
        return total(like(self.weight, x) * abs(minus(x, self.center)))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        reach = step * like(self.weight, x)
        if is_number(self.center, 0):
            return shrink(x, reach)
        center = like(self.center, x)
        return center + shrink(x - center, reach)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return _in_ball(y, self.weight, ()) + pairing(self.center, widen(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return project(minus(y, self.center, step), like(self.weight, y))

    def kernel(self) -> Kernel | None:
        return real_kernel(AbsoluteKernel(self.center, self.weight))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(abs(y), like(self.weight, y))

    def __repr__(self) -> str:
        return describe(self, center=(self.center, 0), weight=(self.weight, 1))


class _SumOfLengths(ProxFunction):
    """Σ ‖x_g‖ over the groups g that extend along `coupled_axes`."""

    is_tested = True

    is_finite = True

    @on_arrays
    def __call__(self, x: Array) -> float:
        return total(length(widen(x), self.coupled_axes))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return shrink(x, step, self.coupled_axes)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return _in_ball(y, 1.0, self.coupled_axes)

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return project(y, 1.0, self.coupled_axes)

    def kernel(self) -> Kernel | None:
        return real_kernel(AbsoluteKernel(0.0, 1.0), self.coupled_axes)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(length(y, self.coupled_axes), 1.0)


class L2(_SumOfLengths):
    """The Euclidean norm ‖x‖ of the whole array. Its conjugate is `L2Ball(1)`.

    >>> L2().prox([3.0, 4.0], 2.5)
    array([1.5, 2. ])
    """

    def __repr__(self) -> str:
        return describe(self)


class L21(_SumOfLengths):
    """Σ ‖x_g‖ over the groups g that extend along `axis`, an integer or a tuple of them.

    Of a gradient, this is the isotropic total variation. The conjugate is `GroupBall(1, axis)`.

    >>> L21(axis=0)([[3.0, 0.0], [4.0, 1.0]])
    6.0
    """

    def __init__(self, axis: int | tuple[int, ...] = 0) -> None:
        self.coupled_axes = checked_axes(axis)

    def __repr__(self) -> str:
        return describe(self, axis=(self.coupled_axes, None))


class _Ball(ProxFunction):
    """The indicator of ‖x_g‖ ≤ radius for all groups g that extend along `coupled_axes`."""

    is_tested = True

    def __init__(self, radius: Any = 1.0) -> None:
        self.radius = checked_size("radius", radius, scalar=self.coupled_axes != ())
        self.shape = common_shape(radius=self.radius)

    @on_arrays
    def __call__(self, x: Array) -> float:
        return _in_ball(x, self.radius, self.coupled_axes)

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return project(x, like(self.radius, x), self.coupled_axes)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        y = widen(y)
        return total(like(self.radius, y) * length(y, self.coupled_axes))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return shrink(y, step * like(self.radius, y), self.coupled_axes)

    def kernel(self) -> Kernel | None:
        return real_kernel(BallKernel(self.radius), self.coupled_axes)

    @on_arrays
    def domain_scale(self, x: Array) -> float:
        return ball_scale(length(x, self.coupled_axes), like(self.radius, x))

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, None))


class L2Ball(_Ball):
    """The indicator of ‖x‖ ≤ radius. Its conjugate is radius·‖y‖.

    >>> L2Ball(1.0).prox([3.0, 4.0], 1.0)
    array([0.6, 0.8])
    """


class MaxBall(_Ball):
    """The indicator of |x| ≤ radius in every entry. Its conjugate is Σ radius·|y|.

    >>> MaxBall(1.0).prox([3.0, -0.5], 1.0)
    array([ 1. , -0.5])
    """

    coupled_axes = ()


class GroupBall(_Ball):
    """The indicator of ‖x_g‖ ≤ radius for all groups along `axis`: a ball of the L2,∞ norm.

    Its conjugate is radius·`L21(axis)`.

    >>> GroupBall(1.0, axis=1).prox([[3.0, 4.0], [0.0, 0.5]], 1.0)
    array([[0.6, 0.8],
           [0. , 0.5]])
    """

    def __init__(self, radius: Any = 1.0, axis: int | tuple[int, ...] = 0) -> None:
        self.coupled_axes = checked_axes(axis)
        super().__init__(radius)

    def __repr__(self) -> str:
        return describe(self, radius=(self.radius, None), axis=(self.coupled_axes, None))


class _Huber(ProxFunction):
    """Σ h(‖x_g‖) for Huber's h, over the groups g that extend along `coupled_axes`."""

    is_tested = True

    def __init__(self, delta: Any = 1.0) -> None:
        self.delta = checked_size("delta", delta, positive=True, scalar=self.coupled_axes != ())
        self.shape = common_shape(delta=self.delta)
        self.smoothness = 1 / smallest(self.delta)

    @on_arrays
    def __call__(self, x: Array) -> float:
        size = length(widen(x), self.coupled_axes)
        delta = like(self.delta, size)
        core = at_most(size, delta)
        return total((size - core) + core * core / (2 * delta))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        delta = like(self.delta, x)
        core = project(x, delta + step, self.coupled_axes)
        return (x - core) + core * (delta / (delta + step))

    @on_arrays
    def gradient(self, x: Array) -> Array:
        return project(x / like(self.delta, x), 1.0, self.coupled_axes)

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        wide = widen(y)
        return _in_ball(y, 1.0, self.coupled_axes) + inner(like(self.delta, wide) * wide, wide) / 2

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return project(y / (1 + step * like(self.delta, y)), 1.0, self.coupled_axes)

    def kernel(self) -> Kernel | None:
        return real_kernel(HuberKernel(self.delta), self.coupled_axes)

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(length(y, self.coupled_axes), 1.0)


class Huber(_Huber):
    """Σ h(|x|), where h(t) = t²/(2δ) up to δ > 0 and t − δ/2 beyond. It is 1/δ-smooth.

    The conjugate is ½ Σ δ|y|² on the set |y| ≤ 1.

    >>> Huber(1.0).prox([0.5, 1.5, 3.0], 1.0)
    array([0.25, 0.75, 2.  ])
    """

    coupled_axes = ()

    def __repr__(self) -> str:
        return describe(self, delta=(self.delta, None))


class GroupHuber(_Huber):
    """Σ h(‖x_g‖) over the groups along `axis`, with the h of `Huber`. It is 1/δ-smooth.

    The conjugate is ½δ‖y‖² on `GroupBall(1, axis)`.

    >>> GroupHuber(2.0)([3.0, 4.0])
    4.0
    """

    def __init__(self, delta: Any = 1.0, axis: int | tuple[int, ...] = 0) -> None:
        self.coupled_axes = checked_axes(axis)
        super().__init__(delta)

    def __repr__(self) -> str:
        return describe(self, delta=(self.delta, None), axis=(self.coupled_axes, None))
