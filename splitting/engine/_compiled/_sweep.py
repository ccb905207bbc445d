"""Runs stages over their rows: as a wavefront that stays in the cache, in bands on threads.

Each stage trails the one before by as many rows as their stencils reach, so one pass over memory
takes several steps. A thread's band narrows by the same amounts at each edge, and the seams between
the bands are filled in afterwards. Every pixel thus sees the same arithmetic on any number of
threads, and sums are kept by row and added in one order.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.jit import compiled
from splitting._core.threads import run_in_parallel, thread_count
from splitting.engine._compiled._grid import segments
from splitting.engine._compiled._machine_code import Compiler, call_loop
from splitting.engine._compiled._stage import Stage

_CACHE_BYTES = 4 << 20  # a thread's share of the last-level cache, on the low side
_MOST_STEPS_A_PASS = 8
_BYTES_A_THREAD = 2 << 20  # less work than this is done before a thread wakes
_NO_RESULTS = np.empty((0, 0))


def _wavefront(loops, table, zeros, results, lag, first, last):  # type: ignore[no-untyped-def]
    """Run task t, stage t % stages of step t // stages, on the rows first[t] to last[t] - 1."""
    stages = len(loops)
    for front in range(first[0] - lag[-1], last[-1] + 2 * lag[-1]):
        for task in range(len(lag)):
            row = front - lag[task]
            if first[task] <= row < last[task]:
                loop, addresses, column, cuts, count = loops[task % stages]
                scalars = table.ctypes.data + 8 * (task // stages * table.shape[1] + column)
                sums = results.ctypes.data + 8 * row * results.shape[1]
                for k in range(row * count, (row + 1) * count):
                    call_loop(loop, addresses, scalars, zeros, sums, cuts + 24 * k)


_run_band = compiled(_wavefront)


class Sweep:
    """Stages whose rows correspond, to be run in order."""

    def __init__(self, stages: Sequence[Stage], compiler: Compiler) -> None:
        self.stages, self.rows = stages, stages[0].grid.rows
        self.scalars = [scalar for stage in stages for scalar in stage.scalars]
        self._streams = [stream for stage in stages for stream in stage.streams]
        self._addresses = np.empty(len(self._streams), np.int64)
        self._cuts = [segments(stage.grid, tuple(stage.windows)) for stage in stages]
        longest = max(
            int(c[..., 1].max()) * s.grid.lanes for c, s in zip(self._cuts, stages, strict=True)
        )
        self._zeros = np.zeros(longest)
        self._bytes = sum(buffer.array.nbytes for buffer in {s[0] for s in self._streams})
        loops, stream, column = [], self._addresses.ctypes.data, 0
        for stage, cuts in zip(stages, self._cuts, strict=True):
            loop = compiler.loop(stage.code()).address
            loops.append((loop, stream, column, cuts.ctypes.data, cuts.shape[1]))
            stream, column = stream + 8 * len(stage.streams), column + len(stage.scalars)
        self._loops = np.array(loops, np.int64)
        self._schedules: dict[int, Any] = {}
        reach = max(1, *(max(stage.ahead, stage.behind) for stage in stages))
        fitting = _CACHE_BYTES * self.rows // (self._bytes * reach)
        self._depth = max(1, min(_MOST_STEPS_A_PASS, fitting, self.rows // (8 * reach)))

    def run(self, table: np.ndarray[Any, Any], results: Any = _NO_RESULTS) -> None:
        """Take one step for each row of the table, which holds the values of `scalars`."""
        self._addresses[:] = [buffer.address + offset for buffer, offset, _ in self._streams]
        for start in range(0, len(table), self._depth):
            steps = table[start : start + self._depth]
            if len(steps) not in self._schedules:
                self._schedules[len(steps)] = self._schedule(len(steps))
            lag, bands, seams = self._schedules[len(steps)]
            common = self._loops, steps, self._zeros.ctypes.data, results, lag
            run_in_parallel(_run_band, [(*common, *band) for band in bands])
            for seam in seams:
                _run_band(*common, *seam)

    def reduce(self) -> list[float]:
        """Run a single stage whose scalars are all floats, and give its sums, then its minima."""
        (stage,) = self.stages
        sums = len(stage.sums)
        results = np.tile([0.0] * sums + [1.0] * len(stage.minima), (self.rows, 1))
        self.run(np.array([self.scalars], np.float64), results)
        return [
            *map(float, results[:, :sums].sum(axis=0)),
            *map(float, results[:, sums:].min(axis=0)),
        ]

    def _schedule(self, steps: int) -> tuple[Any, list[Any], list[Any]]:
        """Each task's lag, and its rows in each band and each seam."""
        ahead = [stage.ahead for stage in self.stages] * steps
        behind = [stage.behind for stage in self.stages] * steps
        lag, mirrored = _lags(ahead, behind), _lags(behind, ahead)
        room = self.rows // (2 * int(lag[-1] + mirrored[-1]) + 2)
        count = max(1, min(thread_count(), room, self._bytes * steps // _BYTES_A_THREAD))
        edges = [self.rows * k // count for k in range(1, count)]
        seams = [(edge - lag, edge + mirrored) for edge in edges]
        limits = [0 * lag, *itertools.chain(*seams), 0 * lag + self.rows]
        return lag, list(zip(limits[::2], limits[1::2], strict=True)), seams


def _lags(ahead: list[int], behind: list[int]) -> np.ndarray[Any, Any]:
    """How far each task must trail: its inputs must be ready, and its outputs' old values spent."""
    lags, spent = [0], behind[0]
    for reads_ahead, reads_behind in zip(ahead[1:], behind[1:], strict=True):
        lags.append(max(lags[-1] + reads_ahead, spent))
        spent = max(spent, lags[-1] + reads_behind)
    return np.array(lags, np.int64)
