"""The lasso for 30 weights, each solve starting from the one before."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.functions import L1, LeastSquares

rng = np.random.default_rng(0)
truth = np.zeros(300)
truth[:6] = [3, -2.5, 2, -1.5, 1, -1]
A = rng.standard_normal((80, 300))
b = A @ truth + 0.5 * rng.standard_normal(80)

loss = LeastSquares(A, b)
weights = abs(A.T @ b).max() * np.geomspace(0.99, 0.005, 30)  # above the first, x is 0
path = []
for weight in weights:
    path.append(solve(loss + weight * L1(), x0=path[-1] if path else None))

warm = sum(result.iterations for result in path)
cold = sum(solve(loss + weight * L1()).iterations for weight in weights)
print(f"{warm} steps with warm starts, and {cold} without")
assert warm < cold
assert set(np.argsort(-abs(path[-1].x))[:6]) == set(range(6))

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
coefficients = np.array([result.x for result in path])
ax.semilogx(weights, coefficients[:, 6:], color="0.75", linewidth=0.7)
ax.semilogx(weights, coefficients[:, :6])
ax.set(xlabel="weight", ylabel="coefficient", title="The six true features enter first")
ax.invert_xaxis()
figure.savefig("lasso_path.png")
