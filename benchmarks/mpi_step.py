"""Time and memory per rank, beside pylops-mpi: `mpiexec -n 2 python -m benchmarks.mpi_step`."""

import tracemalloc

from mpi4py import MPI
from pylops_mpi import DistributedArray, MPIGradient
from pylops_mpi.proximal import MPIL2, MPIL21
from pylops_mpi.proximal.optimization.primaldual import PrimalDual

from benchmarks.common import heading, noise, row, seconds
from splitting import Problem, imaging, solve
from splitting.algorithms import PDPS
from splitting.functions import L21, SquaredL2
from splitting.steprules import ConstantSteps

SHAPE, STEPS = (97, 96, 96), 40


def peak(run):
    tracemalloc.start()
    run()
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return used


def main():
    comm, volume = MPI.COMM_WORLD, noise(SHAPE, 1)
    data, K = DistributedArray.to_dist(volume), MPIGradient(SHAPE, kind="forward")
    problem, flat = Problem(SquaredL2(data), 0.2 * L21(), K), data.ravel()
    algorithm, zero = PDPS(ConstantSteps(tau=0.25, sigma=0.25)), flat.zeros_like()
    pieces = MPIL2(b=flat), MPIL21(3, sigma=0.2), K, zero, K.matvec(zero)
    runs = {
        "pylops-mpi PrimalDual": lambda: PrimalDual(*pieces, 0.25, 0.25, niter=STEPS, gfirst=False),
        "PDPS": lambda: solve(problem, algorithm, tol=0, max_iter=STEPS),
    }
    whole = imaging.denoising(volume, 0.2)
    serial = peak(lambda: solve(whole, algorithm, tol=0, max_iter=4, runner="array"))
    times = seconds(*runs.values(), repeats=2)
    peaks = [max(comm.allgather(peak(run))) for run in runs.values()]
    if comm.rank == 0:
        heading(f"{comm.size} ranks", "Solver", "ms a step", "Peak per rank, over the serial one")
        for name, time, used in zip(runs, times, peaks, strict=True):
            row(name, 1e3 * time / STEPS, used / serial)


if __name__ == "__main__":
    main()
