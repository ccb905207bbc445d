"""Parallel MRI: eight coils, and a quarter of the lines of k-space."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.imaging import parallel_mri, shepp_logan

n, rng = 128, np.random.default_rng(0)
axis = np.linspace(-1, 1, n)
truth = shepp_logan(n) * np.exp(1j * axis)
coils = 1 / (axis + 1j * axis[:, None] - 1.6 * np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None])
coils /= np.linalg.norm(coils, axis=0)
mask = ((np.arange(n) % 5 == 0) | (abs(np.fft.fftfreq(n)) < 0.03))[:, None]
noise = rng.normal(0, 0.01, (*coils.shape, 2)) @ [1, 1j]
kspace = mask * (np.fft.fft2(coils * truth, norm="ortho") + noise)

result = solve(parallel_mri(kspace, mask, coils, 0.002), tol=1e-3)

zero_filled = np.sum(coils.conj() * np.fft.ifft2(kspace, norm="ortho"), axis=0)
images = {"zero filling": zero_filled, "total variation": result.x}
errors = {name: np.linalg.norm(x - truth) / np.linalg.norm(truth) for name, x in images.items()}
assert errors["total variation"] < errors["zero filling"] / 4

figure, (first, *axes) = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
first.imshow(np.fft.fftshift(abs(kspace[0])) ** 0.25, cmap="gray")
first.set(title="k-space of one coil", xticks=[], yticks=[])
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(abs(image), cmap="gray", vmin=0, vmax=0.6)
    ax.set(title=f"{name}: {errors[name]:.0%} off", xticks=[], yticks=[])
    print(ax.get_title())
figure.savefig("parallel_mri.png")
