"""Split a matrix into one of low rank and sparse outliers: min ‖X‖_* + λ‖M − X‖₁."""

import numpy as np

from splitting import Problem, solve
from splitting.functions import L1, Nuclear

rng = np.random.default_rng(0)
low_rank = rng.standard_normal((80, 3)) @ rng.standard_normal((3, 60))
M = low_rank + 10 * rng.standard_normal(low_rank.shape) * (rng.random(low_rank.shape) < 0.05)

result = solve(Problem(G=Nuclear(), F=L1(center=M) / np.sqrt(80)))

print(result)
print(f"rank {np.linalg.matrix_rank(result.x, 1e-3)}, error {abs(result.x - low_rank).max():.1e}")
