"""The one way in which the benchmarks keep time: interleaved rounds, a median and its spread."""

import ctypes
import os
import platform
import statistics
import time

ROUNDS = 5


class Sample:
    """A figure from each round. Two samples divide round by round."""

    def __init__(self, values):
        self.values = list(values)

    @property
    def median(self):
        return statistics.median(self.values)

    def __truediv__(self, other):
        if isinstance(other, Sample):
            return Sample(a / b for a, b in zip(self.values, other.values, strict=True))
        return Sample(value / other for value in self.values)

    def __mul__(self, factor):
        return Sample(value * factor for value in self.values)

    __rmul__ = __mul__

    def __rtruediv__(self, number):
        return Sample(number / value for value in self.values)

    def __str__(self):
        if len(self.values) == 1:
            return f"{self.median:.3g}"
        figures = self.median, min(self.values), max(self.values)
        return "{:g} ({:g}–{:g})".format(*(float(f"{figure:.3g}") for figure in figures))


class Seconds(float):
    """What a run returns if it keeps its own time."""


def keep_freed_memory():
    """Stop glibc from returning freed arrays to the system, unless PLAIN_MALLOC is set.

    Whether it does so depends on the heap's history. A peer that makes new arrays in each step then
    pays for page faults in some rounds, at up to five times its own seconds.
    """
    if platform.libc_ver()[0] == "glibc" and not os.environ.get("PLAIN_MALLOC"):
        trim_threshold, mmap_max, mallopt = -1, -4, ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 2**31 - 1)
        mallopt(mmap_max, 0)


def clocked(run):
    start = time.perf_counter()
    result = run()
    return result if isinstance(result, Seconds) else Seconds(time.perf_counter() - start)


def interleaved(*runs, rounds=ROUNDS):
    """The seconds of each run. They take turns, so that a slow spell hits them alike."""
    taken = [[clocked(run) for run in runs] for _ in range(rounds)]
    return [Sample(column) for column in zip(*taken, strict=True)]


def projected(run, steps, timed):
    """Stands for `run(steps)`: its set-up, and the other steps at the pace of `timed` of them."""
    if steps <= timed + 2:
        return lambda: run(steps)

    def estimate():
        first, more = clocked(lambda: run(1)), clocked(lambda: run(1 + timed))
        return Seconds(first + max(more - first, 0) * (steps - 1) / timed)

    return estimate
