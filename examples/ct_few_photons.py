"""CT from few photons: the counts fitted through the exponential, and through their logarithm."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.functions import L21, KullbackLeibler, NonNegative
from splitting.imaging import attenuation, tomography
from splitting.operators import Diagonal, Gradient, NonlinearOperator, XRay

photons = 100  # in each ray, before the object


class Transmission(NonlinearOperator):
    def apply(self, x):
        return photons * np.exp(-x)

    def derivative(self, x):
        return Diagonal(-self.apply(x))


i, j = np.mgrid[-1:1:64j, -1:1:64j]
truth = 0.06 * (np.hypot(i, j) < 0.85)  # attenuation per pixel
discs = (-0.3, -0.3, 0.3, 0.16), (0.4, 0.0, 0.2, 0.0), (-0.1, 0.45, 0.15, 0.16)
for row, column, radius, value in discs:
    truth[np.hypot(i - row, j - column) < radius] = value
A = XRay(truth.shape, np.linspace(0, np.pi, 60, endpoint=False))
N = Transmission(A.out_shape, A.out_shape) @ A
counts = np.random.default_rng(0).poisson(N @ truth)

sinogram = attenuation(counts, photons)  # a ray without a count has no logarithm, and is left out
logarithm = solve(tomography(sinogram, A, 12.0, ray_weights=counts), tol=1e-3)
prior = 15 * L21() @ Gradient(truth.shape) + NonNegative()
exponential = solve(KullbackLeibler(counts) @ N + prior, x0=logarithm.x, tol=1e-2)

images = {"logarithm": logarithm.x, "exponential": exponential.x}
errors = {name: np.linalg.norm(x - truth) / np.linalg.norm(truth) for name, x in images.items()}
assert errors["exponential"] < 0.8 * errors["logarithm"]

figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, (name, image) in zip(axes, {"true attenuation": truth, **images}.items(), strict=True):
    shown = ax.imshow(image, cmap="gray", vmin=0, vmax=truth.max())
    title = f"{name}: {errors[name]:.0%} off" if name in errors else name
    ax.set(title=title, xticks=[], yticks=[])
    print(ax.get_title())
figure.colorbar(shown, label="per pixel")
figure.savefig("ct_few_photons.png")
