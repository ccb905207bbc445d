"""From `Code` to a vectorised loop, cached on disk.

The loop is built in LLVM's terms, not written for Numba, in order to promise that its arrays do not
overlap. Without that promise a loop over a dozen arrays is not vectorised.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import operator
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from splitting.engine._compiled._expression import Code, Node
from splitting.engine._compiled._kernel_type import kernel_type

_INT, _DOUBLE = ir.IntType(64), ir.DoubleType()
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_SIGNATURE = types.void(*[types.int64] * 5)

_codes: dict[str, Code] = {}
_lock = threading.RLock()


@functools.cache
def compile_loop(code: Code) -> Any:
    """A C function of five addresses: of the streams', scalars, zeros, results and a segment."""
    digest = _digest(code)

    def loop(addresses, scalars, zeros, results, segment):  # type: ignore[no-untyped-def]
        _loop(digest, addresses, scalars, zeros, results, segment)

    # A cache file of its own: processes that share one can be handed each other's code.
    loop.__name__ = loop.__qualname__ = f"loop_{digest}"
    with _lock:
        _codes[digest] = code
        return cached(functools.partial(numba.cfunc, _SIGNATURE, error_model="numpy"), loop)


def cached(decorator: Callable[..., Any], function: Any) -> Any:
    """Compile with Numba's disk cache, or without it where nothing can be written."""
    try:
        return decorator(cache=True)(function)
    except (RuntimeError, OSError):
        return decorator(cache=False)(function)


def _operations(item: Any) -> Iterator[Any]:
    """The classes and functions in a piece of code."""
    if isinstance(item, Node) and not isinstance(item.operation, str):
        yield item.operation
    for part in item if isinstance(item, tuple) else ():
        yield from _operations(part)


def _digest(code: Code) -> str:
    """Numba's cache notices changes in this file alone, so the key covers the kernels' too."""
    digest = hashlib.sha256(_spelled(code).encode())
    for operation in dict.fromkeys(_operations(code)):
        members = vars(operation).values() if isinstance(operation, type) else [operation]
        for function in filter(inspect.isfunction, members):
            digest.update(_fingerprint(function))
    return digest.hexdigest()[:24]


def _spelled(item: Any) -> str:
    if isinstance(item, tuple):
        return f"({','.join(map(_spelled, item))})"
    return f"{item.__module__}.{item.__qualname__}" if callable(item) else repr(item)


def _fingerprint(function: Any) -> bytes:
    """A function's file, and its bytecode and constants in case it was typed into a notebook."""
    code, file = function.__code__, Path(function.__code__.co_filename)
    values = [*code.co_consts, *inspect.getclosurevars(function).nonlocals.values()]
    values += [function.__globals__.get(name) for name in code.co_names]
    numbers = [value for value in values if hasattr(value, "__float__")]
    source = file.read_bytes() if file.is_file() else b""
    return source + bytes(code.co_code) + repr((code.co_names, numbers)).encode()


@intrinsic(prefer_literal=True)
def _loop(typing, digest, addresses, scalars, zeros, results, segment):  # type: ignore[no-untyped-def]
    code = _codes[digest.literal_value]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, addresses, scalars, zeros, results, segment = arguments
        first, count, outside = (_integer(builder, segment, k) for k in range(3))
        real = context.get_value_type(getattr(types, code.dtype)).as_pointer()
        pointers = []
        for k, (lanes, window) in enumerate(code.streams):
            base = builder.inttoptr(_integer(builder, addresses, k), real)
            pointer = builder.gep(base, [builder.mul(first, _INT(lanes))])
            if window is not None:
                missed = builder.trunc(builder.lshr(outside, _INT(window)), ir.IntType(1))
                pointer = builder.select(missed, builder.inttoptr(zeros, real), pointer)
            pointers.append(pointer)
        pointers += [builder.inttoptr(a, _DOUBLE.as_pointer()) for a in (scalars, results)]
        builder.call(_pixel_loop(context, builder.module, code, pointers), [*pointers, count])
        return context.get_dummy_value()

    return types.void(digest, *_SIGNATURE.args), generate


def _integer(builder: Any, address: Any, index: int) -> Any:
    return builder.load(builder.gep(builder.inttoptr(address, _INT.as_pointer()), [_INT(index)]))


def _pixel_loop(context: Any, module: Any, code: Code, pointers: list[Any]) -> Any:
    signature = ir.FunctionType(ir.VoidType(), [*(p.type for p in pointers), _INT])
    function = ir.Function(module, signature, "pixels")
    function.linkage = "internal"
    *streams, scalars, results, count = function.args
    for pointer in function.args[:-1]:
        pointer.add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    with cgutils.for_range(builder, count) as pixel:
        body = _Body(context, builder, code, streams, scalars, pixel.index)
        stored = [body.number(value, body.real) for _, value in code.stores]
        reduced = [body.number(value, types.float64) for value in (*code.sums, *code.minima)]
        for (target, _), value in zip(code.stores, stored, strict=True):
            builder.store(value, body.address(*target.arguments))
        for k, value in enumerate(reduced):
            cell = builder.gep(results, [_INT(k)])
            old = builder.load(cell)
            if k < len(code.sums):  # only the order of the sum is free: NaN and ∞ survive it
                builder.store(builder.fadd(old, value, flags=["reassoc"]), cell)
            else:
                less = builder.fcmp_ordered("<", value, old, flags=["nnan", "nsz"])
                builder.store(builder.select(less, value, old, flags=["nnan", "nsz"]), cell)
    builder.ret_void()
    return function


class _Body:
    """Emits each node once, as a value and its Numba type."""

    def __init__(
        self, context: Any, builder: Any, code: Code, streams: list[Any], scalars: Any, pixel: Any
    ) -> None:
        self.context, self.builder, self.code = context, builder, code
        self.streams, self.scalars, self.pixel = streams, scalars, pixel
        self.real = getattr(types, code.dtype)
        self.emit = functools.cache(self._emit)

    def address(self, stream: int, lane: int) -> Any:
        index = self.builder.mul(self.pixel, _INT(self.code.streams[stream].lanes))
        index = self.builder.add(index, _INT(lane))
        return self.builder.gep(self.streams[stream], [index], inbounds=True)

    def number(self, node: Node, wanted: Any) -> Any:
        return self.context.cast(self.builder, *self.emit(node), wanted)

    def _emit(self, node: Node) -> tuple[Any, Any]:
        context, builder, (operation, arguments) = self.context, self.builder, node
        if operation == "load":
            return builder.load(self.address(*arguments)), self.real
        if operation == "scalar":
            value = builder.load(builder.gep(self.scalars, [_INT(arguments[0])]))
            return context.cast(builder, value, types.float64, self.real), self.real
        if operation == "widen":
            return self.number(arguments[0], types.float64), types.float64
        values, kinds = (tuple(self.emit(a)[k] for a in arguments) for k in (0, 1))
        if operation in _ARITHMETIC:
            kind = max(kinds, key=operator.attrgetter("bitwidth"))
            operands = (self.number(argument, kind) for argument in arguments)
            return getattr(builder, _ARITHMETIC[operation])(*operands, flags=["contract"]), kind
        if isinstance(operation, type):
            kind = kernel_type(operation)(kinds, operation)
            context.refresh()
            return context.make_tuple(builder, kind, values), kind
        dispatcher = _jitted(operation)
        dispatcher.compile(kinds)
        compiled = dispatcher.overloads[kinds]
        context.add_linking_libs([compiled.library])
        signature = compiled.signature
        _, value = context.call_internal_no_propagate(builder, compiled.fndesc, signature, values)
        return value, signature.return_type


@functools.cache
def _jitted(function: Any) -> Any:
    return numba.njit(function, error_model="numpy", forceinline=True, no_cpython_wrapper=True)


@intrinsic
def call_loop(typing, address, addresses, scalars, zeros, results, segment):  # type: ignore[no-untyped-def]
    """Call a compiled loop by its address, so that one driver serves them all."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_INT] * 5)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.int64, *_SIGNATURE.args), generate
