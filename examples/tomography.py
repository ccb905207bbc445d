"""Tomography from twenty angles, with the Radon transform of PyLops."""

import numpy as np
import pylops

from splitting import Problem, solve
from splitting.functions import L21, NonNegative, SeparableSum, SquaredL2
from splitting.imaging import shepp_logan
from splitting.operators import Gradient, Stack

image = shepp_logan(32)
axis, slopes = np.arange(32.0), np.linspace(-1, 1, 10)
rays = pylops.signalprocessing.Radon2D(axis, axis, slopes).H
# Those rays are at most 45° from one axis; the transposed image gives the others.
scanner = pylops.VStack([rays, rays @ pylops.Transpose(image.shape, (1, 0))])
scanner.dims = image.shape
sinogram = scanner.matvec(image.ravel()) + np.random.default_rng(0).normal(
    0, 0.05, scanner.shape[0]
)

F = SeparableSum([SquaredL2(center=sinogram), 0.05 * L21()])
result = solve(Problem(G=NonNegative(), F=F, K=Stack([scanner, Gradient(image.shape)])), tol=1e-3)

print(result)
print(f"relative error {np.linalg.norm(result.x - image) / np.linalg.norm(image):.3f}")
