"""Reading and changing 64-bit words by address, in compiled code that threads share."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

_WORD = ir.IntType(64)


def _cell(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, _WORD.as_pointer()), [index])


@intrinsic
def read(typing, address, index):  # type: ignore[no-untyped-def]
    """The word at an index, with all that its writer wrote before it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_cell(builder, *arguments), "acquire", 8)

    return types.int64(types.int64, types.int64), generate


@intrinsic
def add(typing, address, index, amount):  # type: ignore[no-untyped-def]
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _cell(builder, *arguments[:2]), arguments[2], "seq_cst")

    return types.int64(*[types.int64] * 3), generate


@intrinsic
def exchange(typing, address, index, old, new):  # type: ignore[no-untyped-def]
    """Replace the word if it is still `old`, and say whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        outcome = builder.cmpxchg(_cell(builder, *arguments[:2]), *arguments[2:], "seq_cst")
        return builder.extract_value(outcome, 1)

    return types.boolean(*[types.int64] * 4), generate
