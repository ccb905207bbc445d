"""Teaches Numba to call the methods of a kernel, which is a `NamedTuple`."""

from __future__ import annotations

import functools
import inspect
from types import CellType, FunctionType
from typing import Any

import numba
from numba.core import types
from numba.extending import is_jitted, models, overload_method, register_model

from splitting.engine._compiled.fingerprint import methods_of, names_in

_OPTIONS = {"error_model": "numpy", "forceinline": True}


def _moreau(self: Any, v: float, step: float) -> Any:
    return v - step * self.prox(v / step, step / step / step)


@functools.cache
def kernel_type(kernel: type, version: str) -> Any:
    """A Numba type with this class's methods. Other people's named tuples gain none.

    Numba freezes the outside values that a method reads, so each version has a type of its own.
    """
    kind = type(f"{kernel.__name__}_{version}", (types.NamedTuple,), {})
    register_model(kind)(models.TupleModel)
    for name, method in {"conjugate_prox": _moreau, **methods_of(kernel)}.items():
        overload_method(kind, name, strict=False, jit_options=_OPTIONS)(_always(_renewed(method)))
    return kind


def _renewed(function: Any, within: tuple[Any, ...] = ()) -> Any:
    """A copy whose jitted helpers compile again, since theirs may hold old values too."""

    def renew(value: Any) -> Any:
        if not is_jitted(value) or value in within:
            return value
        options = {k: v for k, v in value.targetoptions.items() if k != "nopython"}
        return numba.njit(_renewed(value.py_func, (*within, value)), **options)

    scope, names = function.__globals__, names_in(function.__code__)
    scope = scope | {name: renew(scope[name]) for name in names if name in scope}
    cells = tuple(CellType(renew(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, scope, None, function.__defaults__, cells)


def _always(method: Any) -> Any:
    """An overload that chooses this method whatever the arguments' types."""

    def choose(*arguments: Any) -> Any:
        return method

    choose.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
    return choose
