"""Values that a piece derives from its data, kept where `forget` finds them all."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from splitting._core.arrays import device
from splitting._core.blocks import Array

T = TypeVar("T")


class _Trait:
    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, piece: Any, cls: type | None = None) -> Any:
        return self if piece is None else self.compute(piece)


class _Cached(_Trait):
    def __get__(self, piece: Any, cls: type | None = None) -> Any:
        if piece is None:
            return self
        cache = vars(piece).setdefault("_cache", {})
        # The qualified name keeps a parent's value, read through `super()`, apart from the child's.
        key = self.compute.__qualname__
        if key not in cache:
            cache[key] = self.compute(piece)
        return cache[key]


def trait(compute: Callable[[Any], T]) -> T:
    """A computed attribute that, unlike a property, an instance may assign."""
    return cast(T, _Trait(compute))


def cached(compute: Callable[[Any], T]) -> T:
    """A `trait` that is computed once, and again after the piece's data have changed."""
    return cast(T, _Cached(compute))


def attributes(piece: object) -> dict[str, Any]:
    """What an object holds, in `__slots__` too."""
    state = object.__getstate__(piece)
    return vars(piece) | state[1] if isinstance(state, tuple) else vars(piece)


def forget(piece: object) -> None:
    """Drop a piece's `cached` attributes, and empty its memos."""
    vars(piece).pop("_cache", None)
    for value in list(attributes(piece).values()):
        if isinstance(value, Memo):
            value.clear()


def is_traced(value: Any) -> bool:
    """Whether a value belongs to an autograd graph or a JAX trace, which it must not outlive."""
    if isinstance(value, tuple | list):
        return any(map(is_traced, value))
    return getattr(value, "requires_grad", False) or _is_tracer(value)


def _is_tracer(value: Any) -> bool:
    return type(value).__name__.endswith("Tracer")


def _is_inferring() -> bool:
    """Whether PyTorch is in inference mode, whose tensors no later gradient may pass through."""
    return "torch" in sys.modules and bool(sys.modules["torch"].is_inference_mode_enabled())


class Memo:
    """Values derived from some data, one for each kind of array that they are used with.

    Two threads may both compute a value; they get equal ones, so no lock is needed.
    """

    def __init__(self, *data: Any) -> None:
        self._enabled = not is_traced(data)
        self._values: dict[Any, Any] = {}

    def get(self, x: Array, make: Callable[[Array], T]) -> T:
        """make(x), which must depend on nothing of x but its library, dtype and device."""
        key = (
            x.dtype
            if type(x) is np.ndarray
            else (type(x), str(x.dtype), device(x), _is_inferring())
        )
        value: T | None = self._values.get(key)
        if value is None:
            value = make(x)
            if self._enabled and not (is_traced(value) or _is_tracer(x)):
                self._values[key] = value
        return value

    def clear(self) -> None:
        self._values = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_enabled": self._enabled, "_values": {}}
