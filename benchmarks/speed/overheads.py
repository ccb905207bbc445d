"""Memory, checks and start-up."""

import functools
import os
import subprocess
import sys
import tempfile
import tracemalloc

from benchmarks.common import heading, row, survivable
from benchmarks.timing import Sample, interleaved
from splitting import imaging, solve
from splitting.algorithms import ICPDPS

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


def checks(noisy, options):
    heading("The checks' share of a solve", "Problem", "Steps", "Checks", "Share, %")
    for model, tol in [("tv", 1e-4), ("tv", 1e-5), ("tv-l1", 1e-3)]:
        problem = imaging.denoising(noisy, 0.7 if model == "tv-l1" else 0.2, model=model)
        checked = functools.partial(solve, problem, tol=tol)
        result = checked()
        n = result.iterations
        bare = functools.partial(solve, problem, tol=0, max_iter=n, check_every=n)
        checking, plain = interleaved(checked, bare, rounds=options.rounds)
        share = Sample(100 * (1 - ratio) for ratio in (plain / checking).values)
        row(f"{model}, tol={tol:g}", n, len(result.history), share)
    print("\nThe share is what a run of as many steps saves with `tol=0` and one last check.")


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
