"""How far an IC-PDPS step of TV denoising is from what the machine can copy and compute."""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from benchmarks.common import heading, row
from benchmarks.timing import interleaved, projected
from splitting import imaging, solve
from splitting._core.threads import thread_count
from splitting.algorithms import ICPDPS

# For each pixel, from the method's formulas. It reads and writes x, the two planes of y and their
# three auxiliaries, and reads the data. There is also one root and one division.
WORDS, OPERATIONS = 13, 45
DEGREE, IN_CACHE = 12, 1024

kernel = numba.njit(nogil=True, fastmath={"contract"}, error_model="numpy")


@kernel
def copy(source, target, repeats):
    for _ in range(repeats):
        for i in range(len(source)):
            target[i] = source[i] + 1.0


@kernel
def multiply_add(source, target, repeats):
    for _ in range(repeats):
        for i in range(len(source)):
            x = value = source[i]
            for _ in range(DEGREE):
                value = value * x + 0.25
            target[i] = value


@kernel
def root_and_divide(source, target, repeats):
    for _ in range(repeats):
        for i in range(len(source)):
            target[i] = 0.2 / math.sqrt(source[i])


def main(noisy, options):
    threads, pixels = thread_count(), noisy.size
    work = 10**6 if options.quick else 10**8
    large, state = work // 4 // threads, 7 * pixels // 2 // threads
    # The loop, a thread's entries, and for each entry: what the rate counts, and a step's share.
    probes = {
        "Copying in main memory, GB/s": (copy, large, 16, WORDS / 2),
        "Copying arrays of the state's size, GB/s": (copy, state, 16, WORDS / 2),
        "Multiply-adds in cache, Gflop/s": (
            *(multiply_add, IN_CACHE),
            *(2 * DEGREE, OPERATIONS / (2 * DEGREE)),
        ),
        "A root and a division in cache, 10⁹/s": (root_and_divide, IN_CACHE, 1, 1),
    }
    problem = imaging.denoising(noisy, 0.2)
    with ThreadPoolExecutor(threads) as pool:

        def on_all_threads(loop, size):
            arrays = [(np.full(size, 0.3), np.ones(size)) for _ in range(threads)]
            repeats = max(1, work // size)
            return lambda: list(pool.map(lambda pair: loop(*pair, repeats), arrays))

        runs = [projected(lambda n: solve(problem, ICPDPS(), tol=0, max_iter=n), 10**6, 300)]
        runs += [on_all_threads(loop, size) for loop, size, *_ in probes.values()]
        interleaved(*runs, rounds=1)
        million, *times = interleaved(*runs, rounds=options.rounds)
    step = million / 1e6
    print(f"An IC-PDPS step, set-up excluded, takes {1e3 * step} ms on {threads} threads.")
    print(f"A pixel counts {WORDS} words, about {OPERATIONS} operations, a root and a division.")
    heading("The machine's limits", "Limit", "Rate", "A step at that rate, ms", "Ours over it")
    for (name, (_, size, counted, share)), time in zip(probes.items(), times, strict=True):
        entry = time / (threads * size * max(1, work // size))
        floor = entry * share * pixels
        row(name, counted * 1e-9 / entry, 1e3 * floor, step / floor)
    print("\nA sweep takes several steps in one pass over memory, so it can beat the first limit.")
