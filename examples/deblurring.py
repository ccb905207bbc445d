"""Deblur a photograph. Its opposite edges differ, so the blur's boundary must not wrap around."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook
from scipy.ndimage import convolve

from splitting import solve
from splitting.imaging import deblurring

photograph = plt.imread(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)) / 255
truth = photograph[40:360, 100:420].reshape(160, 2, 160, 2, 3).mean(axis=(1, 3, 4))
bell = np.exp(-(np.arange(-5, 6) ** 2) / 6)
kernel = np.outer(bell, bell) / bell.sum() ** 2
blurred = convolve(truth, kernel, mode="reflect")
blurred += np.random.default_rng(0).normal(0, 0.005, truth.shape)

images = {"blurred": blurred}
for boundary in ("circular", "reflect"):
    images[boundary] = solve(deblurring(blurred, kernel, 3e-4, boundary=boundary), tol=1e-3).x

psnr = {name: -10 * np.log10(np.mean((x - truth) ** 2)) for name, x in images.items()}
assert psnr["reflect"] > psnr["blurred"] + 3 > psnr["circular"]

figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=f"{name}: {psnr[name]:.1f} dB", xticks=[], yticks=[])
    print(ax.get_title())
figure.savefig("deblurring.png")
