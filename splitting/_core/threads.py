"""How many threads the package may use, and the threads themselves."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

_CORES = os.cpu_count() or 1


def thread_count() -> int:
    """This process's share of the cores, unless one of the usual settings says otherwise."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else _CORES
    ranks = _setting("MPI_LOCALNRANKS") or _setting("OMPI_COMM_WORLD_LOCAL_SIZE") or 1
    share = min(cores, _CORES // ranks)
    count = _setting("NUMBA_NUM_THREADS") or _setting("OMP_NUM_THREADS") or share
    # Asking Numba would start its pool, which does not survive a fork; set_num_threads has done so.
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        count = min(count, sys.modules["numba"].get_num_threads())
    return max(1, count)


def _setting(name: str) -> int:
    first = os.environ.get(name, "").split(",")[0]
    return int(first) if first.isdecimal() else 0


def run_in_parallel(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> None:
    """Call a function that releases the GIL once for each tuple of arguments, and wait for all."""
    count = min(len(calls), thread_count()) if len(calls) > 1 else 1
    workers = [worker for _ in range(count - 1) if (worker := _hire())]
    count = len(workers) + 1
    for k, worker in enumerate(workers, start=1):
        worker.begin(function, calls[k::count])
    try:
        for arguments in calls[::count]:
            function(*arguments)
    finally:
        errors = [worker.wait() for worker in workers]
        _idle.extend(workers)
    for error in filter(None, errors):
        raise error


def run_in_background(function: Callable[..., Any], *arguments: Any) -> None:
    """Start a call on another thread, if one can be had, and do not wait for it."""
    if worker := _hire():
        worker.begin(function, [arguments], is_awaited=False)


@functools.cache
def cache_sizes() -> tuple[int, int]:
    """In bytes, a core's second-level cache and its share of the third; usual sizes if unknown."""
    sizes = {2: 512 << 10, 3: _CORES * (2 << 20)}
    for folder in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"):
        with contextlib.suppress(OSError, ValueError):
            level, size = ((folder / name).read_text().strip() for name in ("level", "size"))
            sizes[int(level)] = int(size.removesuffix("K")) << 10
    return sizes[2], max(sizes[2], sizes[3] // _CORES)


class _Worker:
    """A thread that sleeps on a lock. An executor costs more a call, and refuses work at exit."""

    def __init__(self) -> None:
        self._wake, self._done = threading.Lock(), threading.Lock()
        self._wake.acquire()
        self._done.acquire()
        self._job: tuple[Callable[..., Any], Sequence[tuple[Any, ...]]] = (print, ())
        self._error: BaseException | None = None
        threading.Thread(target=self._serve, name="splitting", daemon=True).start()

    def begin(
        self,
        function: Callable[..., Any],
        calls: Sequence[tuple[Any, ...]],
        *,
        is_awaited: bool = True,
    ) -> None:
        self._job, self._error, self._is_awaited = (function, calls), None, is_awaited
        self._wake.release()

    def wait(self) -> BaseException | None:
        """The job's error, if any. Ctrl-C waits too, since the job writes into live arrays."""
        while True:
            try:
                self._done.acquire()
            except KeyboardInterrupt as interrupt:
                self._error = interrupt
            else:
                return self._error

    def _serve(self) -> None:
        while self._wake.acquire():
            self._work(*self._job)
            self._job = (print, ())  # let go of the arrays
            if self._is_awaited:
                self._done.release()
            else:
                _idle.append(self)

    def _work(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> None:
        try:
            for arguments in calls:
                function(*arguments)
        except BaseException as error:
            self._error = error


_idle: list[_Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a forked child has no threads


def _hire() -> _Worker | None:
    try:
        return _idle.pop()
    except IndexError:
        pass
    try:
        return _Worker()
    except RuntimeError:  # the interpreter is shutting down, or the system has no more threads
        return None
