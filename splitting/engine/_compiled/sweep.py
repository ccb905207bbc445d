"""Runs stages over their rows: as a wavefront that stays in the cache, in bands on threads.

Each stage trails the one before by as many rows as their stencils reach, so one pass over memory
takes several steps. A thread's band narrows by the same amounts at each edge, and the seams between
the bands are filled in afterwards. Every pixel thus sees the same arithmetic on any number of
threads, and sums are kept by row and added in one order.
"""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.threads import cache_sizes, thread_count
from splitting.engine._compiled.crew import Crew, job
from splitting.engine._compiled.grid import segments
from splitting.engine._compiled.machine_code import Compiler
from splitting.engine._compiled.stage import Buffer, Casts, Stage

_MOST_STEPS_A_PASS = 16
_BYTES_A_THREAD = 1 << 19  # less work than this is done before another thread has joined in


class Resources:
    """What the sweeps of one run share: the compiler, the threads, cast parameters and scratch."""

    def __init__(self) -> None:
        self.compiler, self.crew = Compiler(), Crew(thread_count())
        self.casts, self.scratch = Casts(), weakref.WeakSet[Buffer]()


class Sweep:
    """Stages whose rows correspond, to be run in order."""

    def __init__(self, stages: Sequence[Stage], compiler: Compiler) -> None:
        self.stages, self.rows = stages, stages[0].grid.rows
        self._cells = len(stages[0].sums) + len(stages[0].minima)  # for each row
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
        self._schedules: dict[tuple[int, int], Any] = {}
        reach = max(1, *(max(stage.ahead, stage.behind) for stage in stages))
        # The rows under way are to stay in the second-level cache or, if few fit, in the third.
        near, far = (
            size * self.rows // (2 * max(self._bytes, 1) * reach) for size in cache_sizes()
        )
        fitting = near if near >= 4 else far // 2
        self._depth = max(1, min(_MOST_STEPS_A_PASS, fitting, self.rows // (8 * reach)))

    def run(self, crew: Crew, table: np.ndarray[Any, Any], results: int = 0) -> None:
        """Take one step for each row of the table, which holds the values of `scalars`."""
        self._addresses[:] = [buffer.address + offset for buffer, offset, _ in self._streams]
        passes, rest = divmod(len(table), self._depth)
        for depth, count, first in [(self._depth, passes, 0), (rest, 1, len(table) - rest)]:
            if depth and count:
                if (key := (depth, crew.threads)) not in self._schedules:
                    schedule = self._schedule(*key)
                    words = job(self._loops, table.shape[1], self._zeros, self._cells, *schedule)
                    self._schedules[key] = words, schedule
                crew.run(self._schedules[key][0], table[first:].ctypes.data, count, results)

    def reduce(self, crew: Crew, scalars: Sequence[Any]) -> list[float]:
        """Run a single stage with these values of its scalars. Gives its sums, then its minima."""
        (stage,) = self.stages
        sums, results = len(stage.sums), np.zeros((self.rows, self._cells))
        results[:, sums:] = 1.0
        self.run(crew, np.array([scalars], np.float64), results.ctypes.data)
        minima = results[:, sums:].min(axis=0).tolist() if stage.minima else []
        return [*results[:, :sums].sum(axis=0).tolist(), *minima]

    def _schedule(self, steps: int, threads: int) -> tuple[Any, Any]:
        """Each task's lag, and the rows at which its bands and the seams between them meet."""
        ahead = [stage.ahead for stage in self.stages] * steps
        behind = [stage.behind for stage in self.stages] * steps
        lag, mirrored = _lags(ahead, behind), _lags(behind, ahead)
        room = self.rows // (2 * int(lag[-1] + mirrored[-1]) + 2)
        count = max(1, min(threads, room, self._bytes * steps // _BYTES_A_THREAD))
        edges = [self.rows * k // count for k in range(1, count)]
        seams = [(edge - lag, edge + mirrored) for edge in edges]
        limits = [0 * lag, *itertools.chain(*seams), 0 * lag + self.rows]
        return lag, np.array(limits, np.int64)


def _lags(ahead: list[int], behind: list[int]) -> np.ndarray[Any, Any]:
    """How far each task must trail: its inputs must be ready, and its outputs' old values spent."""
    lags, spent = [0], behind[0]
    for reads_ahead, reads_behind in zip(ahead[1:], behind[1:], strict=True):
        lags.append(max(lags[-1] + reads_ahead, spent))
        spent = max(spent, lags[-1] + reads_behind)
    return np.array(lags, np.int64)
