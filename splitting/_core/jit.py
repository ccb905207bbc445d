"""Numba's compiler behind a disk cache that is never stale, and whose troubles end no solve."""

from __future__ import annotations

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from splitting._core.sources import source_digest


def jit_is_on() -> bool:
    import numba

    return not numba.config.DISABLE_JIT


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """The function in machine code that releases the GIL; itself if the JIT is off."""
    import numba

    if not jit_is_on():
        return function
    dispatcher = numba.njit(function, nogil=True, **options)
    dispatcher.compile = interrupts_deferred()(dispatcher.compile)
    attach_cache(dispatcher, function)
    return dispatcher


@contextlib.contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends.

    An interrupted compiler may swallow the interrupt, or keep a lock that other threads wait for.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[tuple[int, Any]] = []
    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        for arguments in held:
            handler(*arguments)


def attach_cache(compiler: Any, function: Callable[..., Any]) -> None:
    """Give a dispatcher or a C function the cache, unless there is no place for one."""
    import llvmlite
    import numpy

    if (digest := source_digest(function.__module__)) is None:
        return
    with contextlib.suppress(RuntimeError, OSError, AttributeError):
        cache = _forgiving_cache()(function)
        # Numba's stamp covers one file, but callees and constants of others are compiled in too.
        index, versions = cache._cache_file, (llvmlite.__version__, numpy.__version__)
        index._source_stamp = index._source_stamp, digest, versions
        compiler._cache = cache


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
