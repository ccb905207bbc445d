"""Numba's compiler behind a disk cache whose troubles never end a solve."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any


def jit_is_on() -> bool:
    import numba

    return not numba.config.DISABLE_JIT


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """The function in machine code that releases the GIL; itself if the JIT is off."""
    import numba

    if not jit_is_on():
        return function
    dispatcher = numba.njit(function, nogil=True, **options)
    attach_cache(dispatcher, function)
    return dispatcher


def attach_cache(compiler: Any, function: Callable[..., Any]) -> None:
    """Give a dispatcher or a C function the cache, unless there is no place for one."""
    with contextlib.suppress(RuntimeError, OSError):
        compiler._cache = _forgiving_cache()(function)


@functools.cache
def _forgiving_cache() -> Any:
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):  # type: ignore[misc]
        # Unpickling a damaged file can raise anything, and all of it means "compile again".

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(signature, result)

    return ForgivingCache
