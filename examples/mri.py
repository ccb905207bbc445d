"""Reconstruct a complex image from a third of its spectrum."""

import numpy as np

from splitting import Problem, solve
from splitting.functions import L21, LeastSquares
from splitting.imaging import shepp_logan, spiral_mask
from splitting.operators import Fourier, Gradient, Sampling

image = shepp_logan(64) * np.exp(1j * np.linspace(0, 1, 64))
scanner = Sampling(spiral_mask(image.shape, 1 / 3)) @ Fourier(image.shape)
samples = scanner @ image

problem = Problem(G=LeastSquares(scanner, samples), F=0.002 * L21(), K=Gradient(image.shape))
result = solve(problem, tol=1e-4)

print(result)
for name, found in [("zero filling", scanner.H @ samples), ("total variation", result.x)]:
    print(f"{name}: relative error {np.linalg.norm(found - image) / np.linalg.norm(image):.3f}")
