"""Teaches Numba to call the methods of a kernel, which is a `NamedTuple`."""

from __future__ import annotations

import functools
import inspect
from typing import Any

from numba.core import types
from numba.extending import models, overload_method, register_model

_OPTIONS = {"error_model": "numpy", "forceinline": True}


def _moreau(self: Any, v: float, step: float) -> Any:
    return v - step * self.prox(v / step, step / step / step)


@functools.cache
def kernel_type(kernel: type) -> Any:
    """A Numba type with this class's methods. Other people's named tuples gain none."""
    kind = type(kernel.__name__, (types.NamedTuple,), {})
    register_model(kind)(models.TupleModel)
    for name, member in {"conjugate_prox": _moreau, **vars(kernel)}.items():
        if inspect.isfunction(member) and member.__globals__["__name__"] != "collections":
            overload_method(kind, name, strict=False, jit_options=_OPTIONS)(_always(member))
    return kind


def _always(method: Any) -> Any:
    """An overload that chooses this method whatever the arguments' types."""

    def choose(*arguments: Any) -> Any:
        return method

    choose.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
    return choose
