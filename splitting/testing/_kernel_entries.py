"""A kernel run as plain Python, so that checking it takes no compilation."""

from __future__ import annotations

import functools
import math
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from splitting._core.blocks import Array
from splitting.functions._kernel import Kernel
from splitting.testing._search import require

# Compiled, `math` keeps its argument's precision and returns NaN rather than raise, as NumPy does.
_NUMPY_FOR_MATH = {
    name: getattr(np, name)
    for name in vars(math)
    if isinstance(getattr(np, name, None), np.ufunc) and name != "remainder"
}
_TYPED_MATH = SimpleNamespace(**(vars(math) | _NUMPY_FOR_MATH))
_OPTIONAL_METHODS = "value", "conjugate_value", "conjugate_scale"


class Entries:
    """A kernel at each entry or group of an array, in that array's precision."""

    def __init__(self, kernel: Kernel, template: Array) -> None:
        self.axes, self.real = kernel.axes, template.real.dtype.type
        self._completed = functools.cache(_completed)  # anew, as outside values may have changed
        self.shape = self._lengths(template).shape
        self.scalars = [self._at(kernel.scalar, i) for i in range(math.prod(self.shape))]

    def _at(self, field: Any, i: int) -> Any:
        if isinstance(field, tuple):
            return self._completed(type(field))(*(self._at(part, i) for part in field))
        if not np.ndim(field):
            return field if isinstance(field, bool) else self.real(field)
        fits = np.size(field) == math.prod(self.shape)
        seen = "an array field has shape {}, but needs one entry for each of {} entries or groups"
        require(fits, "kernel", seen, np.shape(field), math.prod(self.shape))
        return self.real(field.flat[i])

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(np.sum(abs(x) ** 2, self.axes, keepdims=True)) if self.axes else x

    def run(self, method: str, x: Array, *arguments: float) -> Array | None:
        """The method at each entry; None if it is not written, or Python raises for NaN or ∞."""
        pairs = zip(self.scalars, self._lengths(x).flat, strict=True)
        try:
            found = [getattr(scalar, method)(v, *map(self.real, arguments)) for scalar, v in pairs]
        except AttributeError as error:
            if method == "prox" or error.name not in _OPTIONAL_METHODS:
                raise
            return None
        except (ArithmeticError, ValueError):
            return None
        return np.array(found, float).reshape(self.shape)

    def prox(self, method: str, x: Array, step: float) -> Array | None:
        found = self.run(method, x, step)
        if found is None or not self.axes:
            return found
        lengths = self._lengths(x)
        return x * np.where(lengths > 0, found / lengths, 0)


def _completed(kind: type) -> type:
    """The kernel's class as it is compiled: with typed `math`, and a default `conjugate_prox`."""

    def conjugate_prox(self: Any, v: float, step: float) -> Any:
        return v - step * self.prox(v / step, 1 / step)

    written = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("__")}
    methods = {name: _typed(m) for name, m in written.items() if isinstance(m, FunctionType)}
    return type(kind.__name__, (kind,), {"conjugate_prox": conjugate_prox} | methods)


def _typed(value: Any, within: tuple[Any, ...] = ()) -> Any:
    """A value that a kernel reads, with NumPy's functions in the place of those of `math`."""
    if value is math:
        return _TYPED_MATH
    if getattr(value, "__module__", None) == "math":
        return _NUMPY_FOR_MATH.get(value.__name__, value)
    if not isinstance(value, FunctionType) or value in within:
        return value
    scope, names = value.__globals__, value.__code__.co_names
    scope = scope | {name: _typed(scope[name], (*within, value)) for name in names if name in scope}
    typed = FunctionType(value.__code__, scope, None, value.__defaults__, value.__closure__)
    typed.__kwdefaults__ = value.__kwdefaults__
    return typed
