"""The abstract convex function, and its conjugate."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeAlias, TypeVar, cast

import numpy as np

from splitting._arrays import PLAIN_DTYPES, like, zeros_like
from splitting._blocks import Blocks, Shape, Vector
from splitting._pieces import Piece, forget_inherited
from splitting._validation import checked_number, checked_vector
from splitting.functions._kernel import ConjugateKernel, Kernel

StepLength: TypeAlias = Any
"""A positive float; an array of them if the function is elementwise; `Blocks` for a product."""


class ProxFunction(Piece, ABC):
    """A proper, convex, lower semicontinuous function f.

    A subclass writes `__call__` and `prox` (or `conjugate_prox`: each gives the other). With
    `conjugate_value` the duality gap is exact, and with `gradient` it can be a problem's E. It gets
    `conjugate`, `c * f`, `f + g`, `f @ A`, `shifted`, `envelope` and `to_pyproximal()`.

    >>> import numpy as np
    >>> class Ridge(ProxFunction):
    ...     strong_convexity = smoothness = 1.0
    ...     def __call__(self, x):
    ...         return float(np.sum(x**2)) / 2
    ...     def prox(self, x, step):
    ...         return x / (1 + step)
    >>> (3 * Ridge()).prox(np.array([2.0]), 1.0)
    array([0.5])

    Attributes:
        strong_convexity: A γ ≥ 0 for which f − ½γ‖·‖² is convex.
        smoothness: A Lipschitz factor of the gradient; infinite if there is none or it is unknown.
        shape: The shape that the argument must have, if the function's data fix one.
        coupled_axes: The axes along which entries interact: `()` if f is a sum over entries, and
            None if it does not separate. It permits diagonal steps and MPI.
    """

    strong_convexity: float = 0.0
    smoothness: float = math.inf
    shape: Shape | None = None
    coupled_axes: tuple[int, ...] | None = None

    _exact_prox: bool = True
    """False if the prox comes from an iteration that may stop well short of rounding error."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if not any(_writes(cls, name) for name in ("prox", "conjugate_prox", "gradient")):
            raise TypeError(f"{cls.__name__} is abstract: write its prox(x, step)")
        return super().__new__(cls)

    def __init_subclass__(cls) -> None:
        derived = ("kernel", "conjugate", "conjugate_prox", "conjugate_value", "_lower_bound")
        scales = ("_domain_scale", "_conjugate_scale")
        forget_inherited(cls, ProxFunction, ("__call__", "prox"), *derived, *scales)

    @abstractmethod
    def __call__(self, x: Vector) -> float:
        """f(x), which is infinite outside the domain."""

    def prox(self, x: Vector, step: StepLength) -> Vector:
        """The minimiser of f + ‖· − x‖²/(2·step), in x's precision. It must not write into x."""
        self._require_prox()
        return x - step * self.conjugate_prox(x / step, step**-1)

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        """The prox of f*. The default is Moreau's identity, which loses digits for large y."""
        self._require_prox()
        return y - step * self.prox(y / step, step**-1)

    def conjugate_value(self, y: Vector) -> float:
        """f*(y) = sup ⟨y, ·⟩ − f. Raises `NotImplementedError` if it is not known."""
        raise NotImplementedError(f"{self!r} has no conjugate_value(y)")

    def gradient(self, x: Vector) -> Vector:
        """∇f(x). Raises `NotImplementedError` if f is not differentiable or does not say."""
        raise NotImplementedError(f"{self!r} has no gradient(x)")

    def kernel(self) -> Kernel | None:
        """The function as a `Kernel`, if it has one, for the compiled runner to fuse."""
        return None

    @property
    def conjugate(self) -> ProxFunction:
        """The convex conjugate f*, as a function in its own right."""
        return Conjugate(self)

    def shifted(self, center: Any) -> ProxFunction:
        """x ↦ f(x − center)."""
        from splitting.functions._calculus import shift

        return shift(self, center)

    def envelope(self, step: float) -> ProxFunction:
        """The Moreau envelope x ↦ min f + ‖· − x‖²/(2·step), which is 1/step-smooth."""
        from splitting.functions._calculus import envelope

        return envelope(self, step)

    def to_pyproximal(self, shape: Any = None) -> Any:
        """This function as a `pyproximal.ProxOperator`, whose flat vectors stand for `shape`."""
        from splitting.functions._export import to_pyproximal

        return to_pyproximal(self, shape)

    @property
    def _has_prox(self) -> bool:
        return _writes(type(self), "prox") or _writes(type(self), "conjugate_prox")

    @property
    def _has_gradient(self) -> bool:
        return _writes(type(self), "gradient")

    def _require_prox(self) -> None:
        if not self._has_prox:
            raise NotImplementedError(f"{self!r} has a gradient but no prox: use it as E")

    def _conjugate_gradient(self, y: Vector) -> Vector:
        """∇f*(y), which exists if f is strongly convex."""
        raise NotImplementedError(f"the conjugate of {self!r} has no gradient")

    def _domain_scale(self, x: Vector) -> float:
        """The largest s in [0, 1] that puts sx in the domain; 1 if there is none or none known."""
        return 1.0

    def _conjugate_scale(self, y: Vector) -> float:
        """`_domain_scale` for f*. Scaling a dual point by it makes a duality gap finite."""
        return 1.0

    def _lower_bound(self, x: Vector) -> float:
        """A lower bound on f over vectors like x."""
        try:
            return -self.conjugate_value(zeros_like(x))
        except NotImplementedError:
            return -math.inf

    def _fitted(self, shape: Shape) -> ProxFunction:
        """This function for arguments of one shape, where knowing it reveals more structure."""
        return self

    def _inner_operator(self) -> Any:
        """A, if f is h(A·) and its smoothness is h's times ‖A‖²; else None."""
        return None

    def _warm_start(self) -> Any:
        """What this thread's next prox takes from earlier ones: None, a float or a vector."""
        return None

    def _set_warm_start(self, value: Any) -> None:
        """A run owns its warm starts: they go into its checkpoints, and its checks restore them."""

    def __mul__(self, factor: Any) -> ProxFunction:
        from splitting.functions._calculus import scale

        return scale(self, factor)

    def __add__(self, other: Any) -> ProxFunction:
        from splitting.functions._calculus import add

        return add(self, other)

    __rmul__ = __mul__
    __radd__ = __add__

    def __truediv__(self, divisor: Any) -> ProxFunction:
        return self.__mul__(1 / divisor)

    def __matmul__(self, operator: Any) -> ProxFunction:
        from splitting.functions._calculus import compose

        return compose(self, operator)

    def __repr__(self) -> str:
        return type(self).__name__


def _writes(cls: type, method: str) -> bool:
    return getattr(cls, method) is not getattr(ProxFunction, method)


def reciprocal(factor: float) -> float:
    """1/factor on [0, ∞]: conjugation exchanges strong convexity and smoothness this way."""
    return math.inf if factor == 0 else 1 / factor


Method = TypeVar("Method", bound=Callable[..., Any])


def checked(method: Method) -> Method:
    """Give a method of ours a floating-point argument of the right shape, and a valid step."""

    def argument(self: ProxFunction, x: Any) -> Vector:
        try:
            return checked_vector("the argument", x, self.shape)
        except ValueError as error:
            raise ValueError(f"{self!r}: {error}") from None

    def of_point(self: ProxFunction, x: Any) -> Any:
        return method(self, argument(self, x))

    def of_point_and_step(self: ProxFunction, x: Any, step: StepLength) -> Any:
        # On small arrays the checks would cost as much as the prox.
        if not (
            type(x) is np.ndarray and x.dtype in PLAIN_DTYPES and self.shape in (None, x.shape)
        ):
            x = argument(self, x)
        if type(step) is not float or not 0 < step < math.inf:
            step = _checked_step(self, step, x)
        return method(self, x, step)

    wrapper = of_point_and_step if method.__code__.co_argcount == 3 else of_point
    return cast(Method, functools.wraps(method)(wrapper))


def _checked_step(f: ProxFunction, step: StepLength, x: Vector) -> StepLength:
    if isinstance(x, Blocks) and isinstance(step, Blocks):
        return step
    if getattr(step, "ndim", 0):
        if f.coupled_axes != () or step.shape != x.shape:
            raise ValueError(
                f"{f!r} cannot take a step of shape {tuple(step.shape)} at a point of shape "
                f"{tuple(x.shape)}: array steps need an elementwise function and equal shapes"
            )
        return like(step, x)
    # A 0-d array of another library may carry a derivative, and reading it would stall its device.
    if hasattr(step, "__dlpack__") and type(step).__module__ != "numpy":
        return step if isinstance(x, Blocks) else like(step, x)
    return checked_number("step", step, positive=True)


class Conjugate(ProxFunction):
    """f*(y) = sup ⟨y, ·⟩ − f."""

    def __init__(self, primal: ProxFunction) -> None:
        self.primal = primal
        self.shape, self.coupled_axes = primal.shape, primal.coupled_axes

    @property
    def _exact_prox(self) -> bool:  # type: ignore[override]
        return self.primal._exact_prox

    @property
    def strong_convexity(self) -> float:  # type: ignore[override]
        # An affine f has the indicator of a point as its conjugate: any factor holds, none helps.
        return 1 / self.primal.smoothness if self.primal.smoothness > 0 else 0.0

    @property
    def smoothness(self) -> float:  # type: ignore[override]
        return reciprocal(self.primal.strong_convexity)

    @property
    def conjugate(self) -> ProxFunction:
        return self.primal

    @checked
    def __call__(self, x: Vector) -> float:
        return self.primal.conjugate_value(x)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        return self.primal.conjugate_prox(x, step)

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        return self.primal.prox(y, step)

    def conjugate_value(self, y: Vector) -> float:
        return self.primal(y)

    @checked
    def gradient(self, x: Vector) -> Vector:
        return self.primal._conjugate_gradient(x)

    def kernel(self) -> Kernel | None:
        kernel = self.primal.kernel()
        return kernel and Kernel(ConjugateKernel(kernel.scalar), kernel.axes)

    @property
    def _has_prox(self) -> bool:
        return self.primal._has_prox

    @property
    def _has_gradient(self) -> bool:
        return self.smoothness < math.inf and _writes(type(self.primal), "_conjugate_gradient")

    def _conjugate_gradient(self, y: Vector) -> Vector:
        return self.primal.gradient(y)

    def _domain_scale(self, x: Vector) -> float:
        return self.primal._conjugate_scale(x)

    def _conjugate_scale(self, y: Vector) -> float:
        return self.primal._domain_scale(y)

    def __repr__(self) -> str:
        return f"{self.primal!r}*"
