"""The checks of a function's arguments."""

from __future__ import annotations

import functools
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

    def argument(self: ProxFunction, x: Any) -> Vector:
        if type(x) is np.ndarray and x.dtype in PLAIN_DTYPES and self.shape in (None, x.shape):
            return x  # on small arrays the full check would cost as much as the prox
        try:
            return checked_vector("the argument", x, self.shape)
        except ValueError as error:
            raise ValueError(f"{self!r}: {error}") from None

    def of_point(self: ProxFunction, x: Any) -> Any:
        return method(self, argument(self, x))

    def of_point_and_step(self: ProxFunction, x: Any, step: StepLength) -> Any:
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
