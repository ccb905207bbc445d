"""Memory, checks and start-up."""

import functools
import os
import subprocess
import sys
import tempfile
import tracemalloc

from benchmarks.common import heading, row, seconds
from splitting import imaging, solve
from splitting.algorithms import ICPDPS

FIRST_SOLVE = """
import time, numpy as np
noisy = np.random.default_rng(0).random((512, 768))
start = time.perf_counter()
import splitting
imported = time.perf_counter()
from splitting.imaging import denoising
splitting.solve(denoising(noisy, 0.2), tol=1e-4)
print(imported - start, time.perf_counter() - imported)
"""


def memory(noisy):
    heading("Peak memory, the data included", "Algorithm", "Image-sized arrays")
    for name, algorithm in {"`solve`'s choice": None, "IC-PDPS": ICPDPS()}.items():
        problem = imaging.denoising(noisy, 0.2)
        solve(problem, algorithm, tol=1e-4)
        tracemalloc.start()
        solve(problem, algorithm, tol=1e-4)
        row(name, 1 + tracemalloc.get_traced_memory()[1] / noisy.nbytes)
        tracemalloc.stop()


def checks(noisy):
    heading("The checks' share of a solve", "Problem", "Steps", "Checks", "Share")
    for model, tol in [("tv", 1e-4), ("tv", 1e-6), ("tv-l1", 1e-3)]:
        problem = imaging.denoising(noisy, 0.7 if model == "tv-l1" else 0.2, model=model)
        checked = functools.partial(solve, problem, tol=tol)
        result = checked()
        n = result.iterations
        bare = functools.partial(solve, problem, tol=0, max_iter=n, check_every=n)
        with_checks, without = seconds(checked, bare, repeats=5)
        row(f"{model}, tol={tol:g}", n, len(result.history), f"{1 - without / with_checks:.0%}")


def start_up(noisy):
    heading("Start-up, in seconds", "Numba's cache", "`import splitting`", "First solve")
    with tempfile.TemporaryDirectory() as cache:
        for name, repeats in [("cold", 1), ("warm", 3)]:
            command = [sys.executable, "-c", FIRST_SOLVE]
            settings = os.environ | {"NUMBA_CACHE_DIR": cache}
            outputs = [subprocess.check_output(command, env=settings) for _ in range(repeats)]
            row(
                name,
                *(min(map(float, times)) for times in zip(*map(bytes.split, outputs), strict=True)),
            )
