"""A synchrotron scan, from counts to a slice. Pass the path of TomoPy's tooth.h5, or nothing."""

import sys

import matplotlib.pyplot as plt
import numpy as np

from splitting import solve
from splitting.imaging import attenuation, shepp_logan, tomography
from splitting.operators import XRay

if sys.argv[-1].endswith(".h5"):
    import h5py

    with h5py.File(sys.argv[-1]) as file:  # the first detector row of each frame
        counts, flat, dark = (file[f"exchange/data{k}"][:, 0] for k in ("", "_white", "_dark"))
        angles, center, weight = np.deg2rad(file["exchange/theta"][:]), 296.2, 0.03
else:
    angles, center, weight, flat, dark = np.arange(45) * np.pi / 45, 30.2, 0.05, 2e4, 100
    passing = np.exp(XRay((56, 56), angles, 64, center=center) @ shepp_logan(56) / -10)
    counts = np.random.default_rng(0).poisson(dark + (flat - dark) * passing)

sinogram, n = attenuation(counts, flat, dark), counts.shape[1]
A = XRay((n, n), angles, detectors=n, center=center)
direct = A.filtered_backprojection(sinogram)
found = solve(tomography(sinogram, A, weight), tol=1e-3).x
assert np.nanstd(A @ found - sinogram) < 0.1 * np.nanstd(sinogram)

figure, axes = plt.subplots(1, 2, figsize=(9, 4.8), layout="constrained")
images = {"filtered back-projection": direct, "total variation": found}
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=-0.1 * found.max(), vmax=found.max())
    ax.set(title=name, xticks=[], yticks=[])
figure.savefig("ct_tooth.png")
