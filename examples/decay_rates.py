"""A map of decay rates from six noisy echoes ρ·exp(−t·r), pixel by pixel and under TV."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.functions import L21, Box, NonNegative, SeparableSum, SquaredL2
from splitting.operators import BlockOperator, Diagonal, Gradient, NonlinearOperator, Stack

times = np.linspace(0.01, 0.11, 6)[:, None, None]  # seconds


class Echoes(NonlinearOperator):
    def apply(self, x):
        density, rate = x
        return density * np.exp(-times * rate)

    def derivative(self, x):
        density, rate = x
        decay = np.exp(-times * rate)
        columns = [Diagonal(d, rate.shape) for d in (decay, -times * density * decay)]
        return Stack([column.H for column in columns]).H


i, j = np.mgrid[-1:1:48j, -1:1:48j]
density = np.where(np.hypot(i, j) < 0.85, 1.0, 0.6)
rate = 10 + 10.0 * (density == 1) + 20 * (np.hypot(i + 0.3, j + 0.2) < 0.3)
rate[28:36, 22:36] = 8
N = Echoes((rate.shape, rate.shape), (6, *rate.shape))
echoes = N @ (density, rate) + np.random.default_rng(0).normal(0, 0.05, N.out_shape)

fit = SquaredL2(echoes) @ N + SeparableSum([NonNegative(), Box(0, 100)])
D = Gradient(rate.shape)
prior = SeparableSum([0.04 * L21(), 0.001 * L21()]) @ BlockOperator([[D, None], [None, D]])
start = echoes[0], np.full(rate.shape, 15.0)
maps = {
    "pixel by pixel": solve(fit, x0=start, tol=1e-3).x[1],
    "total variation": solve(fit + prior, x0=start, tol=1e-3).x[1],
}
errors = {name: np.linalg.norm(x - rate) / np.linalg.norm(rate) for name, x in maps.items()}
assert errors["total variation"] < errors["pixel by pixel"] / 2

figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, (name, image) in zip(axes, {"true rates": rate, **maps}.items(), strict=True):
    shown = ax.imshow(image, vmin=0, vmax=50)
    title = f"{name}: {errors[name]:.0%} off" if name in errors else name
    ax.set(title=title, xticks=[], yticks=[])
    print(ax.get_title())
figure.colorbar(shown, label="per second")
figure.savefig("decay_rates.png")
