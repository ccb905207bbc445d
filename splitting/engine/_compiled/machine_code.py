"""From `Code` to a vectorised loop, cached on disk.

The loop is built in LLVM's terms, not written for Numba, in order to promise that its arrays do not
overlap. Without that promise a loop over a dozen arrays is not vectorised.
"""

from __future__ import annotations

import functools
import hashlib
import operator
import threading
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from splitting._core.jit import attach_cache, interrupts_deferred
from splitting.engine._compiled.expression import Code, Node
from splitting.engine._compiled.fingerprint import fingerprint
from splitting.engine._compiled.kernel_type import kernel_type

_INT, _DOUBLE = ir.IntType(64), ir.DoubleType()
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_SIGNATURE = types.void(*[types.int64] * 5)

_Versions = dict[Any, str]
"""For each kernel class and function in some code, a digest of all that it reads."""

_sources: dict[str, tuple[Code, _Versions]] = {}
_lock = threading.RLock()


class Compiler:
    """One run's compiler. A kernel's outside values are read once a run, when it is first met."""

    def __init__(self) -> None:
        self.version = functools.cache(_version)

    def loop(self, code: Code) -> Any:
        """A C function of five addresses: of the streams', scalars, zeros, results and segment."""
        operations, spelling = _outline(code)
        versions = tuple(map(self.version, operations))
        digest = hashlib.sha256(repr((spelling, versions)).encode()).hexdigest()[:24]
        with _lock:
            _sources.setdefault(digest, (code, dict(zip(operations, versions, strict=True))))
            return _compiled_loop(digest)


def _version(operation: Any) -> str:
    """The library's own kernels read nothing that changes."""
    is_ours = operation.__module__.startswith("splitting.")
    return _lasting_version(operation) if is_ours else fingerprint(operation)


_lasting_version = functools.cache(fingerprint)


@functools.cache
def _compiled_loop(digest: str) -> Any:
    def loop(addresses, scalars, zeros, results, segment):  # type: ignore[no-untyped-def]
        _loop(digest, addresses, scalars, zeros, results, segment)

    # A cache file of its own: processes that share one can be handed each other's code.
    loop.__name__ = loop.__qualname__ = f"loop_{digest}"
    function = CFunc(loop, (_SIGNATURE.args, types.void), {}, {"error_model": "numpy"})
    attach_cache(function, loop)
    with interrupts_deferred():
        function.compile()
    return function


@functools.lru_cache(maxsize=256)
def _outline(code: Code) -> tuple[tuple[Any, ...], str]:
    """The classes and functions in some code, and a digest of its structure."""
    operations = tuple(dict.fromkeys(_operations(code)))
    return operations, hashlib.sha256(_spelled(code).encode()).hexdigest()


def _operations(item: Any) -> Iterator[Any]:
    if isinstance(item, Node) and not isinstance(item.operation, str):
        yield item.operation
    for part in item if isinstance(item, tuple) else ():
        yield from _operations(part)


def _spelled(item: Any) -> str:
    if isinstance(item, tuple):
        return f"({','.join(map(_spelled, item))})"
    return f"{item.__module__}.{item.__qualname__}" if callable(item) else repr(item)


@intrinsic(prefer_literal=True)
def _loop(typing, digest, addresses, scalars, zeros, results, segment):  # type: ignore[no-untyped-def]
    code, versions = _sources[digest.literal_value]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, addresses, scalars, zeros, results, segment = arguments
        first, count, outside = (_integer(builder, segment, k) for k in range(3))
        real = context.get_value_type(getattr(types, code.dtype)).as_pointer()
        pointers = []
        for k, (lanes, windows) in enumerate(code.streams):
            base = builder.inttoptr(_integer(builder, addresses, k), real)
            pointer = builder.gep(base, [builder.mul(first, _INT(lanes))])
            if windows:
                missed = builder.icmp_unsigned("!=", builder.and_(outside, _INT(windows)), _INT(0))
                pointer = builder.select(missed, builder.inttoptr(zeros, real), pointer)
            pointers.append(pointer)
        pointers += [builder.inttoptr(a, _DOUBLE.as_pointer()) for a in (scalars, results)]
        pixels = _pixel_loop(context, builder.module, code, versions, pointers)
        builder.call(pixels, [*pointers, count])
        return context.get_dummy_value()

    return types.void(digest, *_SIGNATURE.args), generate


def _integer(builder: Any, address: Any, index: int) -> Any:
    return builder.load(builder.gep(builder.inttoptr(address, _INT.as_pointer()), [_INT(index)]))


def _pixel_loop(
    context: Any, module: Any, code: Code, versions: _Versions, pointers: list[Any]
) -> Any:
    signature = ir.FunctionType(ir.VoidType(), [*(p.type for p in pointers), _INT])
    function = ir.Function(module, signature, "pixels")
    function.linkage = "internal"
    *streams, scalars, results, count = function.args
    for pointer in function.args[:-1]:
        pointer.add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    with cgutils.for_range(builder, count) as pixel:
        body = _Body(context, builder, code, versions, streams, scalars, pixel.index)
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
        self,
        context: Any,
        builder: Any,
        code: Code,
        versions: _Versions,
        streams: list[Any],
        scalars: Any,
        pixel: Any,
    ) -> None:
        self.context, self.builder, self.code, self.versions = context, builder, code, versions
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
            kind = kernel_type(operation, self.versions[operation])(kinds, operation)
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
