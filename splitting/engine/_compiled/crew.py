"""The threads of one run, which take a sweep's bands without going through Python.

Waking a sleeping thread can take as long as a whole step. So a helper stays awake for a moment
after each call, and claims bands from a shared board. The calling thread claims them too, so it
never waits for a helper that has not begun.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np
from numba.core import types

from splitting._core.jit import compiled
from splitting._core.memory_words import add, exchange, read
from splitting._core.threads import requests_waiting, run_in_background
from splitting._core.waiting import SYSTEM_CALLS, TURNS_AWAKE, wait
from splitting.engine._compiled.machine_code import call_loop

# The words of the board: counts of bands, the job at hand, and a flag for each helper.
_CLAIMED, _OFFERED, _DONE, _JOB, _TABLE, _FIRST, _BUSY, _AWAKE = range(8)
# The words of a job: addresses, and the lengths of what they point at.
_LOOPS, _STAGES, _COLUMNS, _ZEROS, _RESULTS, _SUMS, _TASKS, _LAGS, _ROWS, _BANDS = range(10)
_REQUESTS = ctypes.addressof(requests_waiting)


def job(loops: Any, columns: int, zeros: Any, sums: int, lags: Any, rows: Any) -> Any:
    """The words of a job, whose arrays the caller keeps alive.

    `rows` holds each task's first and last row, for a band, a seam, a band and so on.
    """
    shapes = loops.ctypes.data, len(loops), columns, zeros.ctypes.data
    tasks = len(lags), lags.ctypes.data, rows.ctypes.data, len(rows) // 2
    return np.array([*shapes, 0, sums, *tasks], np.int64)


class Crew:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._board = np.zeros(_AWAKE + threads, np.int64)

    def run(self, words: Any, table: int, passes: int, results: int = 0) -> None:
        """Take passes of a job, given the addresses of its table of scalars and of its sums.

        Each pass reads the next rows of the table.
        """
        board, words[_RESULTS] = self._board, results
        for helper in range(1, words[_BANDS]):
            if not board[_AWAKE + helper]:
                board[_AWAKE + helper] = 1
                if not run_in_background(_compiled_help(), board, helper, _REQUESTS, SYSTEM_CALLS):
                    board[_AWAKE + helper] = 0
        _lead(board, words.ctypes.data, table, passes, SYSTEM_CALLS)


@compiled
def _wavefront(words, table, part):  # type: ignore[no-untyped-def]
    """Run task t, stage t % stages of step t // stages, on its rows of one band or seam."""
    stages, tasks, lags = read(words, _STAGES), read(words, _TASKS), read(words, _LAGS)
    first = read(words, _ROWS) + 8 * tasks * part
    last, trail = first + 8 * tasks, read(lags, tasks - 1)
    loops, columns, zeros = read(words, _LOOPS), read(words, _COLUMNS), read(words, _ZEROS)
    results, sums = read(words, _RESULTS), read(words, _SUMS)
    for front in range(read(first, 0) - trail, read(last, tasks - 1) + 2 * trail):
        for step in range(tasks // stages):
            for stage in range(stages):
                task = step * stages + stage
                row = front - read(lags, task)
                if read(first, task) <= row < read(last, task):
                    # Its five words: the loop, streams, first column, cuts and their count.
                    own = loops + 40 * stage
                    scalars, count = table + 8 * (step * columns + read(own, 2)), read(own, 4)
                    for k in range(row * count, (row + 1) * count):
                        cut, cells = read(own, 3) + 24 * k, results + 8 * row * sums
                        call_loop(read(own, 0), read(own, 1), scalars, zeros, cells, cut)


@compiled
def _take_a_band(board):  # type: ignore[no-untyped-def]
    ticket = read(board, _CLAIMED)
    if ticket >= read(board, _OFFERED):
        return False
    if exchange(board, _CLAIMED, ticket, ticket + 1):
        _wavefront(read(board, _JOB), read(board, _TABLE), 2 * (ticket - read(board, _FIRST)))
        add(board, _DONE, 1)
    return True


@compiled
def _lead(board, words, table, passes, calls):  # type: ignore[no-untyped-def]
    address, bands = np.int64(board.ctypes.data), read(words, _BANDS)
    stride = 8 * read(words, _COLUMNS) * (read(words, _TASKS) // read(words, _STAGES))
    add(address, _BUSY, 1)
    for k in range(passes):
        board[_JOB], board[_TABLE], board[_FIRST] = words, table + k * stride, board[_OFFERED]
        offered = add(address, _OFFERED, bands) + bands
        turn = 0
        while read(address, _DONE) < offered:
            if not _take_a_band(address):
                turn = wait(calls, turn)
        for seam in range(bands - 1):
            _wavefront(words, table + k * stride, 2 * seam + 1)
    add(address, _BUSY, -1)


@compiled
def _help(board, helper, requests, calls):  # type: ignore[no-untyped-def]
    address, turn = np.int64(board.ctypes.data), 0
    # Between calls it lingers, unless other work is waiting for a helper.
    while read(address, _BUSY) or (turn < TURNS_AWAKE and not read(requests, 0)):
        turn = 0 if _take_a_band(address) else wait(calls, turn)
    board[_AWAKE + helper] = 0


@functools.cache
def _compiled_help() -> Any:
    """The caller compiles it, or a helper could be inside the compiler at a fork or at exit."""
    _help.compile((types.int64[::1], types.int64, types.int64, types.int64[::1]))
    return _help
