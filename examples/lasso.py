"""Recover a sparse vector from 100 noisy measurements of its 400 entries."""

import numpy as np

from splitting import Problem, solve
from splitting.functions import L1, LeastSquares

rng = np.random.default_rng(0)
truth = np.zeros(400)
truth[rng.choice(400, 8, replace=False)] = rng.choice([-1, 1], 8)
A = rng.standard_normal((100, 400))
b = A @ truth + 0.1 * rng.standard_normal(100)

result = solve(Problem(G=4 * L1(), E=LeastSquares(A, b)))

print(result)
print("found:", np.flatnonzero(abs(result.x) > 0.1), "\ntruth:", np.flatnonzero(truth))
