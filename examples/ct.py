"""X-ray tomography from 30 angles, with noise and a dead detector pixel."""

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.imaging import shepp_logan, tomography
from splitting.operators import XRay

truth = shepp_logan(128)
A = XRay(truth.shape, np.linspace(0, np.pi, 30, endpoint=False))
sinogram = A @ truth + np.random.default_rng(0).normal(0, 0.3, A.out_shape)
direct = A.filtered_backprojection(sinogram)

sinogram[:, 70] = np.nan  # these rays are left out
result = solve(tomography(sinogram, A, 1.0), tol=1e-4)

images = {"filtered back-projection": direct, "total variation": result.x}
errors = {name: np.linalg.norm(x - truth) / np.linalg.norm(truth) for name, x in images.items()}
assert errors["total variation"] < errors["filtered back-projection"] / 4

figure, (first, *axes) = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
first.imshow(sinogram, cmap="gray", aspect="auto", interpolation="nearest")
first.set(title="sinogram", xlabel="detector", ylabel="view")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
    ax.set(title=f"{name}: {errors[name]:.0%} off", xticks=[], yticks=[])
    print(ax.get_title())
figure.savefig("ct.png")
