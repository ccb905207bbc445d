"""Denoise a volume that no rank holds whole: `mpiexec -n 2 python examples/mpi_denoising.py`."""

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray, MPIGradient

from splitting import Problem, solve
from splitting.functions import L21, SquaredL2

comm, shape = MPI.COMM_WORLD, (49, 48, 48)

# Each rank makes, or would read, its own planes of a ball in noise.
clean = DistributedArray(shape)
first = sum(planes for planes, *_ in clean.local_shapes[: comm.rank])
z, y, x = np.indices(clean.local_shape)
clean[:] = (z + first - 24) ** 2 + (y - 24) ** 2 + (x - 24) ** 2 < 16**2
noisy = clean.copy()
noisy[:] += np.random.default_rng(comm.rank).normal(0, 0.3, noisy.local_shape)

problem = Problem(G=SquaredL2(center=noisy), F=0.2 * L21(), K=MPIGradient(shape, kind="forward"))
result = solve(problem, tol=1e-4, progress=True)

before, after = ((volume - clean).ravel().norm() for volume in (noisy, result.x))
if comm.rank == 0:
    print(result)
    print(f"The distance from the clean volume fell from {before:.1f} to {after:.1f}.")
