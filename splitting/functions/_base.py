"""The abstract convex function."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias, cast

from splitting._core.arrays import zeros_like
from splitting._core.blocks import Array, Shape, Vector
from splitting._core.caching import trait
from splitting._core.inheritance import owner, settle_facts, writes
from splitting._core.pieces import Piece
from splitting.functions._kernel import Kernel
from splitting.functions._same_function import checked_against_the_value
from splitting.operators import LinearOperator

StepLength: TypeAlias = Any
"""A positive float; an array of them if the function is elementwise; `Blocks` for a product."""

Summand: TypeAlias = tuple["ProxFunction", LinearOperator | None]
"""(h, A) for x ↦ h(Ax), or (h, None) for h itself."""

Bounds: TypeAlias = tuple[Any, Any]
"""A lower and an upper end for each entry."""

_DEFINITION = ("__call__", "prox", "conjugate_prox")
_FORMULAS = ("prox", "conjugate_prox", "gradient")
_FACTS = {
    **dict.fromkeys(
        [
            *("strong_convexity", "coupled_axes", "is_finite", "has_prox", "has_gradient"),
            *("conjugate", "conjugate_value", "conjugate_gradient", "gradient", "kernel"),
            *("conjugate_scale", "domain_scale", "infimum", "quadratic_form", "summands"),
            *("is_indicator", "is_homogeneous", "is_absolute", "domain_bounds", "conjugate_bounds"),
        ],
        _DEFINITION,
    ),
    "smoothness": (*_DEFINITION, "gradient"),
    **dict.fromkeys(
        ["is_tested", "_by_block"], (*_DEFINITION, "gradient", "kernel", "conjugate_value")
    ),
    "conjugate_prox": ("prox",),
    "prox": ("conjugate_prox",),
}


class ProxFunction(Piece, ABC):
    """A proper, convex, lower semicontinuous function f.

    A subclass writes `__call__` and `prox` (or `conjugate_prox`: each gives the other). With
    `conjugate_value` the duality gap is exact, and with `gradient` it can be a problem's E. It gets
    `conjugate`, `c * f`, `f + g`, `f @ A`, `shifted`, `envelope` and `to_pyproximal()`. All else
    is optional, and has a default that is safe.

    A subclass that replaces its parent's value or prox inherits none of the traits and optional
    methods, which may have become false. If it is still the same function, as when it only counts
    its calls, declare it as `class Counted(L1, keep_facts=True)`.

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
        is_convex: False for a prior that is not convex. A solve then finds a fixed point only.
        is_indicator: Whether f is zero all over its domain.
        is_homogeneous: Whether f(sx) = s·f(x) for all s > 0, as for a norm or a cone.
        is_absolute: Whether f depends on nothing but the moduli of the entries.
        has_exact_prox: False if the prox comes from an iteration that may stop well short of
            rounding error.
        is_tested: True once the prox is known to keep shapes and fields, and the kernel to agree
            with the array methods. `solve` then skips its trial calls, and uses the kernel for
            the certificate too.
        prox_memory: What an iterative prox carries from one call to the next: None, a float or a
            vector. A run starts it at None, stores it in checkpoints, and restores it after a
            prox that is not a step.
    """

    strong_convexity: float = 0.0
    smoothness: float = math.inf
    shape: Shape | None = None
    coupled_axes: tuple[int, ...] | None = None
    is_convex: bool = True
    is_indicator: bool = False
    is_homogeneous: bool = False
    is_absolute: bool = False
    has_exact_prox: bool = True
    is_tested: bool = False
    prox_memory: Any = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if not any(_writes(cls, name) for name in _FORMULAS):
            raise TypeError(f"{cls.__name__} is abstract: write its prox(x, step)")
        # Python leaves this check out for a class that has a __new__.
        has_constructor = owner(cls, "__init__") is not object
        if (args or kwargs) and not has_constructor and owner(cls, "__new__") is ProxFunction:
            raise TypeError(f"{cls.__name__}() takes no arguments")
        return super().__new__(cls)

    def __init_subclass__(cls, *, keep_facts: bool = False, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A new gradient, or one new prox, with a new value means a new function: the inherited
        # proxes are then those of another one.
        facts = dict(_FACTS)
        if _is_newer(cls, "gradient", "prox") or _is_newer(cls, "conjugate_prox", "prox"):
            facts["prox"] = (*facts["prox"], "__call__")
        if _is_newer(cls, "gradient", "conjugate_prox") or _is_newer(cls, "prox", "conjugate_prox"):
            facts["conjugate_prox"] = (*facts["conjugate_prox"], "__call__")
        # A new value alone may be the same function, so the inherited formulas test that in use.
        methods = [name for name in _FORMULAS if _writes(cls, name)]
        values = [
            v for c in cls.__mro__[1:] if (v := vars(c).get("__call__")) and c is not ProxFunction
        ]
        values = [value for value in values if value is not cls.__call__]
        is_value_new = all(_is_newer(cls, "__call__", name) for name in methods)
        inherited = {name: getattr(cls, name) for name in methods}
        settle_facts(cls, ProxFunction, facts, keep=keep_facts)
        for name, method in inherited.items() if values and is_value_new and not keep_facts else ():
            setattr(cls, name, checked_against_the_value(method, values[0]))

    @abstractmethod
    def __call__(self, x: Vector) -> float:
        """f(x), which is infinite outside the domain."""

    def prox(self, x: Vector, step: StepLength) -> Vector:
        """The minimiser of f + ‖· − x‖²/(2·step), in x's precision. It must not write into x."""
        return x - step * self._counterpart("conjugate_prox")(self, x / step, step**-1)

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        """The prox of f*. The default is Moreau's identity, which loses digits for large y."""
        return y - step * self._counterpart("prox")(self, y / step, step**-1)

    def conjugate_value(self, y: Vector) -> float:
        """f*(y) = sup ⟨y, ·⟩ − f. Raises `NotImplementedError` if it is not known."""
        raise NotImplementedError(f"{self!r} has no conjugate_value(y)")

    def gradient(self, x: Vector) -> Vector:
        """∇f(x). Raises `NotImplementedError` if f is not differentiable or does not say."""
        raise NotImplementedError(f"{self!r} has no gradient(x)")

    def conjugate_gradient(self, y: Vector) -> Vector:
        """∇f*(y), which exists if f is strongly convex. With it, `conjugate` can be E."""
        raise NotImplementedError(f"the conjugate of {self!r} has no gradient")

    def kernel(self) -> Kernel | None:
        """The function as a `Kernel`, if it has one, for the compiled runner to fuse."""
        return None

    def quadratic_form(self) -> Any:
        """The Q for which f − ½⟨·, Q·⟩ is affine; None if f is not known to be quadratic.

        Q is a number, an array of x's shape for a diagonal, or a `LinearOperator`. A quadratic
        function also writes `gradient`.
        """
        return None

    def summands(self) -> Sequence[Summand]:
        """Pairs (h, A) for which f(x) = Σ h(Ax), with None for A = I.

        `split` places them one by one, and `solve` reads from them what limits its steps.
        """
        return [(self, None)]

    def domain_scale(self, x: Vector) -> float:
        """The largest s in [0, 1] that puts sx in the domain; 1 if there is none.

        The default searches for it.
        """
        from splitting.functions._domain import search_scale

        return 1.0 if self.is_finite or not self.has_prox else search_scale(self, x)

    def conjugate_scale(self, y: Vector) -> float:
        """`domain_scale` for f*. Scaling a dual point by it makes a duality gap finite."""
        from splitting.functions._conjugate import Conjugate
        from splitting.functions._domain import search_scale

        return search_scale(Conjugate(self), y) if self.has_prox else 1.0

    def domain_bounds(self, x: Array) -> Bounds | None:
        """The ends of each entry's domain, if f is a sum over the entries of real arrays like x.

        Each end is a number or an array that broadcasts against x, and may be infinite. None says
        that they are not known.
        """
        return (-math.inf, math.inf) if self.is_finite else None

    def conjugate_bounds(self, y: Array) -> Bounds | None:
        """`domain_bounds` for f*: the least and the greatest slope that f has in each entry."""
        return (-math.inf, math.inf) if self.strong_convexity > 0 else None

    def infimum(self, x: Vector) -> float:
        """A lower bound on f over vectors like x. The default is −f*(0), or else −∞."""
        try:
            return -self.conjugate_value(zeros_like(x))
        except NotImplementedError:
            return -math.inf

    def for_shape(self, shape: Shape) -> ProxFunction:
        """This function for arguments of one shape, where knowing it reveals more structure."""
        return self

    @trait
    def has_prox(self) -> bool:
        """Whether f can be G or F. By default, whether the class writes either prox."""
        return _writes(type(self), "prox") or _writes(type(self), "conjugate_prox")

    @trait
    def has_gradient(self) -> bool:
        """Whether f can be E. By default, whether the class writes `gradient`."""
        return _writes(type(self), "gradient")

    @trait
    def is_finite(self) -> bool:
        """Whether f is known to be finite everywhere, and so to hold no constraint."""
        return self.smoothness < math.inf

    @property
    def conjugate(self) -> ProxFunction:
        """The convex conjugate f*, as a function in its own right."""
        from splitting.functions._conjugate import Conjugate

        return Conjugate(self)

    def shifted(self, center: Any) -> ProxFunction:
        """x ↦ f(x − center)."""
        from splitting.functions._calculus.dispatch import shift

        return shift(self, center)

    def envelope(self, step: float) -> ProxFunction:
        """The Moreau envelope x ↦ min f + ‖· − x‖²/(2·step), which is 1/step-smooth."""
        from splitting.functions._calculus.dispatch import envelope

        return envelope(self, step)

    def to_pyproximal(self, shape: Any = None) -> Any:
        """This function as a `pyproximal.ProxOperator`, whose flat vectors stand for `shape`."""
        from splitting.functions._pyproximal.export import to_pyproximal

        return to_pyproximal(self, shape)

    def _by_block(self) -> tuple[ProxFunction, ...]:
        """The functions of single blocks whose sum this is; empty if it is no such sum."""
        return ()

    def _counterpart(self, name: str) -> Callable[..., Vector]:
        """The other prox, for Moreau's identity. Through `super()`, it may be a parent's."""
        default = vars(ProxFunction)[name]
        for cls in type(self).__mro__ if self.has_prox else ():
            if (method := vars(cls).get(name, default)) is not default:
                return cast(Callable[..., Vector], getattr(cls, name, method))
        raise NotImplementedError(f"{self!r} has no known prox: use it as E, or let solve split it")

    def __mul__(self, factor: Any) -> ProxFunction:
        from splitting.functions._calculus.dispatch import scale

        return scale(self, factor)

    def __add__(self, other: Any) -> ProxFunction:
        from splitting.functions._calculus.dispatch import add

        return add(self, other)

    __rmul__ = __mul__
    __radd__ = __add__

    def __truediv__(self, divisor: Any) -> ProxFunction:
        return self.__mul__(1 / divisor)

    def __matmul__(self, operator: Any) -> ProxFunction:
        from splitting.functions._calculus.dispatch import compose

        return compose(self, operator)

    def __repr__(self) -> str:
        return type(self).__name__


def _writes(cls: type, method: str) -> bool:
    return writes(cls, ProxFunction, method)


def _is_newer(cls: type, method: str, than: str) -> bool:
    """Whether a method is written nearer to the class than another one is."""
    order = cls.__mro__
    return _writes(cls, method) and order.index(owner(cls, method)) < order.index(owner(cls, than))
