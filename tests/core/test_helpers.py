"""The helper threads survive Ctrl-C, forks and crowds. Each scene runs in a process of its own."""

import itertools
import os
import signal
import sys
import threading
import time
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from splitting._core import threads
from splitting._core.threads import run_in_parallel
from splitting.operators import XRay
from tests.core.processes import run

THREADS = 3


def helpers():
    return sum(thread.name == "splitting" for thread in threading.enumerate())


def assert_all_help():
    """No helper is lost, or the barrier breaks; and there are no more than are allowed."""
    run_in_parallel(threading.Barrier(THREADS).wait, [(30,)] * THREADS)
    assert helpers() == THREADS - 1


def interrupt_at(place):
    """A trace function that raises a real SIGINT before one bytecode of the hand-over."""
    places = itertools.count()

    def trace(frame, event, _):
        if frame.f_code.co_filename != threads.__file__:
            return None
        frame.f_trace_opcodes = True
        if event == "opcode" and next(places) == place:
            signal.raise_signal(signal.SIGINT)
        return trace

    return trace


def ctrl_c_between_any_two_bytecodes():
    under_way = []

    def work():
        under_way.append(None)
        time.sleep(2e-4)
        under_way.pop()

    sys._getframe().f_trace_opcodes = True  # Python 3.12 wants this before the first trace
    for place in itertools.count():
        if place % 2:
            threads._start_afresh()  # so that the start of threads is interrupted too
        sys.settrace(interrupt_at(place // 2))
        try:
            run_in_parallel(work, [()] * 4)
        except KeyboardInterrupt:
            assert not under_way
        else:
            break
        finally:
            sys.settrace(None)
        run_in_parallel(threading.Barrier(THREADS).wait, [(30,)] * THREADS)
    assert place > 200


def ctrl_c_at_random_times():
    A = XRay((128, 128), np.linspace(0, np.pi, 100))
    x = np.random.default_rng(0).random(A.in_shape)
    expected = A @ x
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for delay in np.random.default_rng(0).uniform(1e-5, 4e-3, 200):
        try:
            signal.setitimer(signal.ITIMER_REAL, delay)
            while True:
                assert np.array_equal(A @ x, expected)
        except KeyboardInterrupt:
            pass
    assert_all_help()


def a_second_ctrl_c_does_not_wait():
    begun, release, main = threading.Event(), threading.Event(), threading.main_thread()

    def work():
        if threading.current_thread() is main:
            begun.wait()
            signal.raise_signal(signal.SIGINT)
        begun.set()
        while not release.wait(0.2):
            signal.pthread_kill(main.ident, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run_in_parallel(work, [(), ()])
    release.set()
    assert_all_help()


def a_crowd_of_callers():
    counts = np.zeros((20, 7), int)

    def count(row, column):
        time.sleep(1e-4)
        counts[row, column] += 1

    def call(row):
        for turn in range(1, 31):
            run_in_parallel(count, [(row, column) for column in range(7)])
            assert np.all(counts[row] == turn)

    crowd = [threading.Thread(target=call, args=(row,)) for row in range(20)]
    for step in ("start", "join"):
        for thread in crowd:
            getattr(thread, step)()
    assert_all_help()


def compiled_loops_in_a_crowd_and_then_rest():
    A = XRay((128, 128), np.linspace(0, np.pi, 100))
    images = np.random.default_rng(0).random((6, *A.in_shape))
    expected = [A.H @ (A @ x) for x in images]
    with ThreadPoolExecutor(4) as crowd:
        found = list(crowd.map(lambda x: A.H @ (A @ x), [*images] * 10))
    assert np.array_equal(found, expected * 10)
    assert_all_help()
    A @ images[0]
    deadline = time.monotonic() + 30
    while threads._pool._busy:  # a helper that spun for ever would stay busy
        assert time.monotonic() < deadline
        time.sleep(0.01)


def a_fork():
    assert_all_help()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        assert_all_help()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0


def an_error_in_a_helper():
    barrier = threading.Barrier(THREADS)

    def work(array):
        barrier.wait(30)
        if array is None and threading.current_thread() is not threading.main_thread():
            raise MemoryError

    with pytest.raises(MemoryError):
        run_in_parallel(work, [(None,)] * THREADS)
    array = np.zeros(3)
    run_in_parallel(work, [(array,)] * THREADS)
    array = weakref.ref(array)
    assert array() is None


def no_thread_to_be_had():
    def refuse(*_):
        raise RuntimeError("can't start new thread")

    threads._thread.start_new_thread = refuse
    done = []
    for _ in range(1000):
        run_in_parallel(done.append, [(1,)] * 5)
    assert len(done) == 5000
    assert threads.requests_waiting.value <= threads._MOST_REQUESTS


@pytest.mark.skipif(sys.platform == "win32", reason="it has neither these signals nor forks")
@pytest.mark.parametrize(
    "scenes",
    [
        "ctrl_c_between_any_two_bytecodes",
        "ctrl_c_at_random_times compiled_loops_in_a_crowd_and_then_rest",
        "a_second_ctrl_c_does_not_wait a_crowd_of_callers a_fork an_error_in_a_helper",
        "no_thread_to_be_had",
    ],
)
def test_scenes(scenes):
    script = [
        "import signal, tests.core.test_helpers as t",
        "signal.signal(signal.SIGINT, signal.default_int_handler)",  # a background job ignores it
        *(f"t.{scene}()" for scene in scenes.split()),
    ]
    run("\n".join(script), NUMBA_NUM_THREADS=str(THREADS))
