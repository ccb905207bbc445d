"""The checks of a function's arguments."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from splitting._core.arrays import PLAIN_DTYPES, like
from splitting._core.blocks import Blocks, Vector
from splitting._core.validation import checked_number, checked_vector
from splitting.functions._base import ProxFunction, StepLength

Method = TypeVar("Method", bound=Callable[..., Any])


def checked(method: Method) -> Method:
    """Give a method of ours a floating-point argument of the right shape, and a valid step."""
    count = method.__code__.co_argcount - 1

    @functools.wraps(method)
    def wrapper(self: ProxFunction, *args: Any, **named: Any) -> Any:
        if named or len(args) != count:
            args = positional(method, self, args, named)
        x = args[0]
        # On small arrays the full check would cost as much as the prox.
        if not (
            type(x) is np.ndarray and x.dtype in PLAIN_DTYPES and self.shape in (None, x.shape)
        ):
            x = _checked_point(self, x)
        if count == 1:
            return method(self, x)
        step = args[1]
        if type(step) is not float or not 0 < step < math.inf:
            step = _checked_step(self, step, x)
        return method(self, x, step)

    return cast(Method, wrapper)


def positional(
    method: Callable[..., Any], f: ProxFunction, args: tuple[Any, ...], named: dict[str, Any]
) -> tuple[Any, ...]:
    """A call's arguments in order, found by the method's own names.

    A conjugate's point is y, but released versions took it as x, which must go on working.
    """
    if "x" in named and (point := method.__code__.co_varnames[1]) not in named:
        named = {point if name == "x" else name: value for name, value in named.items()}
    try:
        return inspect.signature(method).bind(f, *args, **named).args[1:]
    except TypeError as error:
        raise TypeError(f"{type(f).__name__}.{method.__name__}(): {error}") from None


def _checked_point(f: ProxFunction, x: Any) -> Vector:
    try:
        return checked_vector("the argument", x, f.shape)
    except ValueError as error:
        raise ValueError(f"{f!r}: {error}") from None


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
