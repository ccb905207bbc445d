"""A digest of a kernel's code and of every outside value that Numba would freeze into it."""

from __future__ import annotations

import dis
import functools
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.typing.templates import builtin_registry


def fingerprint(operation: Any) -> str:
    """Of a function, or of a kernel's class. Equal code and values give it in any process."""
    digest, seen = hashlib.sha256(), set[Any]()
    for piece in _pieces(operation, (), seen):
        digest.update(piece if isinstance(piece, bytes) else repr(piece).encode())
    return digest.hexdigest()[:24]


def methods_of(kernel: type) -> dict[str, Any]:
    """The methods that the author of a named tuple wrote or inherited."""
    members = {name: m for cls in reversed(kernel.__mro__) for name, m in vars(cls).items()}
    return {name: m for name, m in members.items() if _is_written(name, m)}


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that some code, or a function inside it, may read."""
    inner = [c for c in code.co_consts if isinstance(c, CodeType)]
    return [*code.co_names, *(name for c in inner for name in names_in(c))]


@functools.lru_cache(maxsize=1024)
def _globals_in(code: CodeType) -> tuple[str, ...]:
    """Not its attributes: `self.inner` does not read a global that is called `inner`."""
    own = [i.argval for i in dis.get_instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    nested = [name for c in code.co_consts if isinstance(c, CodeType) for name in _globals_in(c)]
    return tuple(dict.fromkeys([*own, *nested]))


def _is_written(name: str, member: Any) -> bool:
    is_generated = name.startswith("__") or name in ("_asdict", "_replace")
    return inspect.isfunction(member) and not is_generated


def _pieces(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """`names` are the attributes that the code at hand may read of a module or a class."""
    if hasattr(value, "py_func"):
        yield sorted(map(_spelled_option, value.targetoptions.items())), value.locals
        value = value.py_func
    if isinstance(value, ModuleType | type) or inspect.isfunction(value):
        yield value.__name__
        if (key := (value, () if inspect.isfunction(value) else names)) in seen:
            return
        seen.add(key)
    if inspect.isfunction(value):
        yield from _of_function(value, seen)
    elif isinstance(value, ModuleType | type):
        members = methods_of(value) if isinstance(value, type) else {}
        members |= {name: vars(value)[name] for name in names if name in vars(value)}
        yield getattr(value, "_fields", None) if isinstance(value, type) else None
        for name, member in members.items():
            yield name
            yield from _pieces(member, names, seen)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, value.co_argcount)
        yield from _pieces(value.co_consts, names, seen)
    elif isinstance(value, np.ndarray):
        yield from (value.dtype, value.shape, value.tobytes())
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        for part in value:
            yield from _pieces(part, names, seen)
    elif inspect.isfunction(inner := getattr(value, "__wrapped__", 0)) and not _is_built_in(inner):
        yield from _pieces(inner, names, seen)  # such as a ufunc from numba.vectorize
    else:
        yield getattr(value, "__name__", None) if inspect.isdatadescriptor(value) else value


def _of_function(function: Any, seen: set[Any]) -> Iterator[Any]:
    if _is_built_in(function):
        return
    names, scope = tuple(names_in(function.__code__)), function.__globals__
    outside = [scope[name] for name in _globals_in(function.__code__) if name in scope]
    outside += [cell.cell_contents for cell in function.__closure__ or ()]
    outside += _overloads_of(function)
    yield from _pieces([function.__code__, function.__defaults__, *outside], names, seen)


def _overloads_of(function: Any) -> list[Any]:
    """What `numba.extending.overload` has Numba compile in a function's place."""
    templates = (
        t for key, kind in builtin_registry.globals if key is function for t in kind.templates
    )
    overloads = (getattr(template, "_overload_func", None) for template in templates)
    return [overload for overload in overloads if overload and not _is_built_in(overload)]


def _spelled_option(option: tuple[str, Any]) -> str:
    name, value = option
    return f"{name}={sorted(value) if isinstance(value, set) else value}"


def _is_built_in(function: Any) -> bool:
    """Whether it is of the libraries whose versions the disk cache checks."""
    return str(function.__module__).partition(".")[0] in ("numpy", "numba", "llvmlite")
