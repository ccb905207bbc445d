"""Waiting in compiled code: by offering the core to other threads at first, and then by naps."""

from __future__ import annotations

import ctypes
import functools
import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from splitting._core.jit import compiled
from splitting._core.memory_words import add, read

TURNS_AWAKE = 4000  # turns of a wait before its first nap, about two milliseconds


def _system_calls() -> np.ndarray[Any, Any]:
    """The addresses of the functions that yield and that sleep, and a nap in the latter's unit."""
    if sys.platform == "win32":
        library = ctypes.WinDLL("kernel32")
        functions, nap = (library.SwitchToThread, library.Sleep), 1  # milliseconds
    else:
        library = ctypes.CDLL(None)
        functions, nap = (library.sched_yield, library.usleep), 50  # microseconds
    return np.array([*(ctypes.cast(f, ctypes.c_void_p).value for f in functions), nap], np.int64)


SYSTEM_CALLS = _system_calls()


@intrinsic
def _call(typing, address, *arguments):  # type: ignore[no-untyped-def]
    """Call a C function of 32-bit integers, and drop its result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = (builder.extract_value(values[1], k) for k in range(len(arguments)))
        integers = [builder.trunc(word, ir.IntType(32)) for word in words]
        kind = ir.FunctionType(ir.VoidType(), [integer.type for integer in integers])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), integers)
        return context.get_dummy_value()

    return types.void(types.int64, types.StarArgTuple.from_types(arguments)), generate


@compiled
def wait(calls, turn):  # type: ignore[no-untyped-def]
    """Take one turn of a wait with the `SYSTEM_CALLS`, and give the next turn's number."""
    if turn < TURNS_AWAKE:
        _call(calls[0])
    else:
        _call(calls[1], calls[2])
    return turn + 1


class SpinWait:
    """Keeps a caller and its helpers awake while they wait for each other, up to the first nap.

    That only saves them the time to wake. It orders nothing.

    Args:
        helpers: How many there are.
        requests: The address of a word that is not 0 while other work waits for a helper.
    """

    def __init__(self, helpers: int, requests: int) -> None:
        self._at_work, self._requests = np.zeros(helpers, np.int64), requests
        _compile_for_helpers()

    def begin(self, helper: int) -> None:
        self._at_work[helper] = 1

    def finish(self, helper: int) -> None:
        """Say so once the GIL is free for the caller, and linger for the next request."""
        _finish(self._at_work, helper, self._requests, SYSTEM_CALLS)

    def await_helpers(self) -> None:
        _await_zeros(self._at_work, SYSTEM_CALLS)


@compiled
def _finish(at_work, helper, requests, calls):  # type: ignore[no-untyped-def]
    add(np.int64(at_work.ctypes.data), helper, -1)
    turn = 0
    while turn < TURNS_AWAKE and not read(requests, 0):
        turn = wait(calls, turn)


@compiled
def _await_zeros(words, calls):  # type: ignore[no-untyped-def]
    turn = 0
    for k in range(len(words)):
        while turn < TURNS_AWAKE and read(np.int64(words.ctypes.data), k):
            turn = wait(calls, turn)


@functools.cache
def _compile_for_helpers() -> None:
    """The caller compiles, or a helper could be inside the compiler at a fork or at exit."""
    _finish.compile((types.int64[::1], types.int64, types.int64, types.int64[::1]))
