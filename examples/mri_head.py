"""A measured head, from centred k-space. Pass the path of SigPy's cartesian_ksp.npy, or nothing."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import sigpy.mri

from splitting import solve
from splitting.imaging import parallel_mri, shepp_logan, spiral_mask

if sys.argv[-1].endswith(".npy"):
    kspace = np.load(sys.argv[-1])  # coils first, and zero where nothing was measured
else:
    sampled = np.fft.fftshift(spiral_mask((64, 56), 0.25))
    sampled[24:40, 20:36] = True  # ESPIRiT calibrates on a full centre
    coils = sigpy.mri.birdcage_maps((6, 64, 56)) * shepp_logan((64, 56))
    kspace = sampled * sigpy.fft(coils, axes=(1, 2))

mask = kspace.any(axis=0)
maps = sigpy.mri.app.EspiritCalib(kspace, show_pbar=False).run()
result = solve(parallel_mri(kspace, mask, maps, 0.003, centered=True), tol=1e-3)
misfit = mask * sigpy.fft(maps * result.x, axes=(1, 2)) - kspace
assert np.linalg.norm(misfit) < 0.1 * np.linalg.norm(kspace)

zero_filled = np.sum(maps.conj() * sigpy.ifft(kspace, axes=(1, 2)), axis=0)
images = {f"{mask.mean():.0%} of k-space": mask, "zero filling": zero_filled}
images["total variation"] = result.x
figure, axes = plt.subplots(1, 3, figsize=(9, 4.1), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(abs(image), cmap="gray", origin="lower")
    ax.set(title=name, xticks=[], yticks=[])
figure.savefig("mri_head.png")
