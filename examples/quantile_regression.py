"""Quantiles of house prices by year and floor area, from features that are not standardised."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.functions import Quantile

rng = np.random.default_rng(0)
year, area = rng.integers(1990, 2025, 400), rng.uniform(30, 200, 400)
price = 3000 * (year - 1990) + area * 2000 * rng.lognormal(0, 0.3, 400)
features = np.column_stack([np.ones(400), year, area])

fits = {}
for level in (0.1, 0.5, 0.9):
    result = solve(Quantile(level, center=price) @ features)
    below = np.mean(price < features @ result.x)
    print(f"level {level}: {result.x[2]:.0f} a square metre, and {below:.1%} of prices lie below")
    assert abs(below - level) < 0.01
    fits[level] = result.x

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.plot(area, (price + fits[0.5][1] * (2024 - year)) / 1000, ".", color="0.7")
for level, fit in fits.items():
    ax.plot([30, 200], [fit @ [1, 2024, a] / 1000 for a in (30, 200)], label=f"level {level}")
ax.set(xlabel="floor area, m²", ylabel="price in 2024, thousands")
ax.legend()
figure.savefig("quantile_regression.png")
