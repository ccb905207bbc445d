"""Memory, checks and start-up."""

import collections
import contextlib
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from unittest import mock

import numpy as np

from benchmarks.common import bell, heading, row, survivable
from benchmarks.timing import Sample, clocked
from splitting import imaging, solve
from splitting._solving.course import Course
from splitting._solving.loop import Loop
from splitting.algorithms import ICPDPS
from splitting.operators import XRay

FIRST_SOLVE = """
import sys, time, numpy as np
noisy = np.random.default_rng(0).random([int(n) for n in sys.argv[1:]])
start = time.perf_counter()
import splitting
imported = time.perf_counter()
from splitting.imaging import denoising
splitting.solve(denoising(noisy, 0.2), tol=1e-4)
print(imported - start, time.perf_counter() - imported)
"""


def memory(noisy, options):
    heading("Peak memory, the data included", "Algorithm", "Image-sized arrays")
    for name, algorithm in {"`solve`'s choice": None, "IC-PDPS": ICPDPS()}.items():
        problem = imaging.denoising(noisy, 0.2)
        solve(problem, algorithm, tol=1e-4)
        tracemalloc.start()
        solve(problem, algorithm, tol=1e-4)
        row(name, 1 + tracemalloc.get_traced_memory()[1] / noisy.nbytes)
        tracemalloc.stop()


def _checks_percentage(problem, tol):
    """The time in the loop that goes neither to steps nor to widening the state."""
    spent = collections.Counter()

    def counted(method):
        def call(*arguments, **options):
            start = time.perf_counter()
            result = method(*arguments, **options)
            spent[method.__name__] += time.perf_counter() - start
            return result

        return call

    with contextlib.ExitStack() as stack:
        for owner, name in [(Loop, "finish"), (Course, "advance"), (Course, "widen")]:
            stack.enter_context(mock.patch.object(owner, name, counted(getattr(owner, name))))
        whole = clocked(lambda: solve(problem, tol=tol))
    return 100 * (spent["finish"] - spent["advance"] - spent["widen"]) / whole


def checks(noisy, options):
    title = "The checks' share of a solve, the last check included"
    heading(title, "Problem", "Steps", "Checks", "Share, %")
    scanner = XRay(noisy.shape, np.linspace(0, np.pi, 90, endpoint=False))
    known = np.random.default_rng(0).random(noisy.shape) < 0.5
    for model, problem, tol in [
        ("tv", imaging.denoising(noisy, 0.2), 1e-4),
        ("tv", imaging.denoising(noisy, 0.2), 1e-6),
        ("tv-l1", imaging.denoising(noisy, 0.7, model="tv-l1"), 1e-4),
        ("tgv", imaging.denoising(noisy, 0.2, model="tgv"), 1e-4),
        ("inpainting", imaging.inpainting(noisy, known, 0.2), 1e-4),
        ("deblurring", imaging.deblurring(noisy, bell(), 0.05), 1e-4),
        ("tomography", imaging.tomography(np.float32(scanner @ noisy), scanner, 20.0), 1e-4),
    ]:
        result = solve(problem, tol=tol)
        share = Sample(_checks_percentage(problem, tol) for _ in range(options.rounds))
        row(f"{model}, tol={tol:g}", result.iterations, len(result.history), share)


def start_up(noisy, options):
    heading("Start-up, in seconds", "Numba's cache", "`import splitting`", "First solve")
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", FIRST_SOLVE, *map(str, noisy.shape)]
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name, rounds in [("cold, one run", 1), ("warm", options.rounds)]:
            outputs = [subprocess.check_output(command, env=settings) for _ in range(rounds)]
            columns = zip(*map(bytes.split, outputs), strict=True)
            row(name, *(Sample(map(float, column)) for column in columns))


def main(noisy, options):
    for part in (memory, checks, start_up):
        with survivable(part.__name__):
            part(noisy, options)
