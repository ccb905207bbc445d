"""Ranks of one thread against one process of as many threads, and against pylops-mpi.

Run `mpiexec -n 2 python -m benchmarks.mpi_step`.
"""

import os
import time
import tracemalloc

from mpi4py import MPI
from pylops_mpi import DistributedArray, MPIGradient
from pylops_mpi.proximal import MPIL2, MPIL21
from pylops_mpi.proximal.optimization.primaldual import PrimalDual
from threadpoolctl import threadpool_limits

from benchmarks.common import heading, noise, row, standard_parser
from benchmarks.timing import interleaved, keep_freed_memory, projected
from splitting import Problem, imaging, solve
from splitting.algorithms import PDPS
from splitting.functions import L21, SquaredL2
from splitting.steprules import ConstantSteps

TIMED = 8
COMM = MPI.COMM_WORLD


def peak(run):
    tracemalloc.start()
    run(4)
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return max(COMM.allgather(used))


def alone(run):
    """Rank 0 runs with a thread for each rank. The others sleep, where a barrier would spin."""

    def on_first_rank(steps):
        if COMM.rank == 0:
            os.environ["OMP_NUM_THREADS"] = str(COMM.size)
            run(steps)
            os.environ["OMP_NUM_THREADS"] = "1"
        request = COMM.Ibarrier()
        while not request.Test():
            time.sleep(1e-3 * bool(COMM.rank))

    return on_first_rank


def main():
    keep_freed_memory()
    options = standard_parser(__doc__).parse_args()
    shape, steps = ((13, 12, 12), 5) if options.quick else ((97, 96, 96), 60)
    os.environ.pop("NUMBA_NUM_THREADS", None)
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    volume = noise(shape, 1)
    data, K = DistributedArray.to_dist(volume), MPIGradient(shape, kind="forward")
    problem, whole = Problem(SquaredL2(data), 0.2 * L21(), K), imaging.denoising(volume, 0.2)
    algorithm, flat = PDPS(ConstantSteps(tau=0.25, sigma=0.25)), data.ravel()
    zero = flat.zeros_like()
    pieces = MPIL2(b=flat), MPIL21(3, sigma=0.2), K, zero, K.matvec(zero)
    ranks = f"{COMM.size} ranks of one thread"
    runs = {
        f"PDPS, one process of {COMM.size} threads": alone(
            lambda n: solve(whole, algorithm, tol=0, max_iter=n)
        ),
        f"PDPS, {ranks}": lambda n: solve(problem, algorithm, tol=0, max_iter=n),
        f"pylops-mpi PrimalDual, {ranks}, scaled from {TIMED} steps": lambda n: PrimalDual(
            *pieces, 0.25, 0.25, niter=n, gfirst=False
        ),
    }
    for run in runs.values():
        run(4)
    lengths = zip(runs.values(), (steps, steps, TIMED), strict=True)
    times = interleaved(*(projected(run, steps, n) for run, n in lengths), rounds=options.rounds)
    peaks = [peak(run) / volume.nbytes for run in runs.values()]
    if COMM.rank == 0:
        title = f"TV denoising of {shape}, {steps} steps with set-up; {options.rounds} rounds"
        heading(title, "Solver", "ms a step", "Over the first", "Peak per process, in volumes")
        for name, seconds, used in zip(runs, times, peaks, strict=True):
            row(name, 1e3 * seconds / steps, seconds / times[0], used)
        sent = 2 * volume[0].nbytes
        print(f"\nK and K* need one plane each across a cut: {sent / 1e3:.0f} kB a step.")


if __name__ == "__main__":
    main()
