"""Split a matrix into one of low rank and sparse outliers: min ‖X‖_* + λ‖M − X‖₁."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.functions import L1, Nuclear

rng = np.random.default_rng(0)
u, v = np.linspace(0, 1, 80), np.linspace(0, 1, 80)
low_rank = sum(np.outer(np.cos(5 * k * u + k), np.sin(4 * k * v + 1)) for k in (1, 2, 3))
outliers = rng.normal(0, 5, low_rank.shape) * (rng.random(low_rank.shape) < 0.1)
M = low_rank + outliers

result = solve(Nuclear() + L1(center=M) / np.sqrt(80))

rank, error = np.linalg.matrix_rank(result.x, 1e-3), abs(result.x - low_rank).max()
print(f"rank {rank}, largest error {error:.0e}")
assert rank == 3
assert error < 1e-3

images = {"data": M, "low rank": result.x, "outliers": M - result.x}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="RdBu", vmin=-3, vmax=3)
    ax.set(title=name, xticks=[], yticks=[])
figure.savefig("robust_pca.png")
