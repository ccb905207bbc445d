"""The memory and the steps that a stack's reconstruction takes on each rank, and in one process.

    MALLOC_MMAP_THRESHOLD_=65536 mpiexec -n 2 python -m benchmarks.mpi_tomography

The setting keeps glibc from holding on to freed arrays. No figure depends on the machine's load.
"""

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray

from benchmarks.common import heading, noise, row, standard_parser
from benchmarks.memory import reset_resident_peak, resident
from splitting import solve
from splitting.imaging import shepp_logan, tomography
from splitting.operators import XRay

COMM = MPI.COMM_WORLD


def measured(sinogram, A):
    """The resident peak of the bytes from the problem's statement to its solution; the result."""
    solve(tomography(sinogram, A, 0.1), tol=0.1)  # compiling is not to be counted
    before = reset_resident_peak()
    result = solve(tomography(sinogram, A, 0.1), tol=1e-3)
    return resident("VmHWM") - before, result


def main():
    options = standard_parser(__doc__).parse_args()
    slices, side, views = (4, 16, 8) if options.quick else (64, 128, 48)
    volume = np.linspace(0.5, 1, slices)[:, None, None] * shepp_logan(side)
    A = XRay(volume.shape, np.linspace(0, np.pi, views, endpoint=False))
    if COMM.rank == 0:
        title = f"Tomography of {volume.shape} from {views} views, to 1e-3"
        heading(title, "Run", "Peak, in volumes", "Over one process", "Steps", "Objective")
    for dtype in [np.float32]:
        sinogram = (A @ volume + noise(A.out_shape, 0.1)).astype(dtype)
        peak, result = measured(DistributedArray.to_dist(sinogram), A)
        runs = {f"{COMM.size} ranks, each": (max(COMM.allgather(peak)), result)}
        if COMM.rank == 0:
            runs["one process"] = alone, _ = measured(sinogram, A)
            for name, (peak, result) in runs.items():
                volumes = peak / volume.astype(dtype).nbytes
                figures = (
                    volumes,
                    peak / (alone or np.nan),
                    result.iterations,
                    f"{result.objective:.6g}",
                )
                row(f"{dtype.__name__}, {name}", *figures)


if __name__ == "__main__":
    main()
