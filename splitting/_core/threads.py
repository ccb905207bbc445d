"""How many threads the package may use, and the helper threads that all callers share.

Ctrl-C can interrupt the main thread between any two bytecodes, so a caller keeps no state that it
could leave half written. It posts a request for help, and then starts on the work itself. It waits
only for a helper that has begun, and no helper ever waits for it.
"""

from __future__ import annotations

import _thread
import contextlib
import ctypes
import functools
import os
import queue
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from splitting._core.control_groups import cpu_quota

if TYPE_CHECKING:
    from splitting._core.waiting import SpinWait

_CORES = os.cpu_count() or 1
_MOST_REQUESTS = 1024  # they pile up while another caller's long job holds the helpers

requests_waiting = ctypes.c_int64()
"""Roughly how many requests no helper has taken yet, for machine code to read."""


def thread_count() -> int:
    """This process's share of the cores, unless one of the usual settings says otherwise."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else _CORES
    ranks = _setting("MPI_LOCALNRANKS") or _setting("OMPI_COMM_WORLD_LOCAL_SIZE") or 1
    share = min(cores, _cores_within_quota() // ranks)
    count = _setting("NUMBA_NUM_THREADS") or _setting("OMP_NUM_THREADS") or share
    # Asking Numba would start its pool, which does not survive a fork; set_num_threads has done so.
    if getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", False):
        count = min(count, sys.modules["numba"].get_num_threads())
    return max(1, count)


@functools.cache
def _cores_within_quota() -> int:
    """Rounded down, since a group that overdraws its quota has all of its threads stopped."""
    return int(min(_CORES, cpu_quota()))


def _setting(name: str) -> int:
    first = os.environ.get(name, "").split(",")[0]
    return int(first) if first.isdecimal() else 0


@functools.cache
def cache_sizes() -> tuple[int, int]:
    """In bytes, a core's second-level cache and its share of the third; usual sizes if unknown."""
    sizes = {2: 512 << 10, 3: _CORES * (2 << 20)}
    for folder in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"):
        with contextlib.suppress(OSError, ValueError):
            level, size = ((folder / name).read_text().strip() for name in ("level", "size"))
            sizes[int(level)] = int(size.removesuffix("K")) << 10
    return sizes[2], max(sizes[2], sizes[3] // _CORES)


def run_in_parallel(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> None:
    """Call a function that releases the GIL once for each tuple of arguments, and wait for all.

    After an error or Ctrl-C, it waits for the calls under way, since they write into live arrays.
    A second Ctrl-C ends that wait too.
    """
    helpers = min(len(calls), thread_count()) - 1 if len(calls) > 1 else 0
    batch = _Batch(function, calls, helpers)
    try:
        for helper in range(helpers):
            run_in_background(batch.assist, helper)
        batch.work()
        if batch.spin:
            batch.spin.await_helpers()
        batch.close()
    except BaseException:
        batch.close()
        raise
    if batch.errors:
        raise batch.errors.pop(0)


def run_in_background(function: Callable[..., Any], *arguments: Any) -> bool:
    """Ask a helper to make a call that the caller can do without, and say whether one was asked.

    The call may be made late, or never if the system gives no thread.
    """
    return _pool.post(functools.partial(function, *arguments))


class _Batch:
    """Calls that the caller and its helpers take one by one."""

    def __init__(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], helpers: int
    ) -> None:
        self._function, self._calls = function, deque(calls)
        self.errors: list[BaseException] = []
        # A helper holds its lock while it works. The locks are re-entrant, so `close` can repeat.
        self.locks = [threading.RLock() for _ in range(helpers)]
        # A compiled loop may take little longer than it does to wake a thread.
        self.spin = _spin_wait(helpers) if helpers and hasattr(function, "py_func") else None

    def work(self) -> None:
        while True:
            try:
                arguments = self._calls.popleft()
            except IndexError:
                return
            self._function(*arguments)

    def assist(self, helper: int) -> None:
        if not self.locks[helper].acquire(blocking=False):
            return
        try:
            if self.spin:
                self.spin.begin(helper)
            self.work()
        except BaseException as error:
            self._calls.clear()
            self.errors.append(error)
        finally:
            self.locks[helper].release()
        if self.spin:
            self.spin.finish(helper)

    def close(self) -> None:
        """Drop the calls that have not begun, and wait for the others by taking every lock."""
        self._calls.clear()
        for lock in self.locks:
            lock.acquire()


def _spin_wait(helpers: int) -> SpinWait:
    from splitting._core.waiting import SpinWait  # which loads Numba

    return SpinWait(helpers, ctypes.addressof(requests_waiting))


class _Pool:
    """Threads that sleep on one queue. An executor costs more a call, and refuses work at exit."""

    def __init__(self) -> None:
        self._requests: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()
        self._size, self._growing = 0, threading.Lock()
        self._busy: set[int] = set()

    def post(self, request: Callable[[], Any]) -> bool:
        if self._requests.qsize() >= _MOST_REQUESTS:
            return False
        self._requests.put(request)
        requests_waiting.value = waiting = self._requests.qsize()
        wanted = len(self._busy) + waiting
        if wanted > self._size and (size := min(wanted, thread_count() - 1)) > self._size:
            # `Thread.start` is not safe from Ctrl-C, so it runs where no signal is handled.
            with contextlib.suppress(RuntimeError):
                _thread.start_new_thread(self._grow, (size,))
        return True

    def _grow(self, size: int) -> None:
        # No thread starts if the interpreter is shutting down, or the system has no more.
        with self._growing, contextlib.suppress(RuntimeError):
            while self._size < size:
                threading.Thread(target=self._serve, name="splitting", daemon=True).start()
                self._size += 1

    def _serve(self) -> None:
        me = threading.get_ident()
        while True:
            request = self._requests.get()
            self._busy.add(me)
            requests_waiting.value = self._requests.qsize()
            with contextlib.suppress(Exception):  # the caller does the work that is left
                request()
            del request  # let go of its arrays
            self._busy.remove(me)


def _start_afresh() -> None:
    global _pool
    _pool = _Pool()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)  # a forked child has no helpers
