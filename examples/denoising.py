"""Denoise a colour photograph by total variation, and by its second-order relative."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

from splitting import solve
from splitting.imaging import denoising

photograph = plt.imread(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)) / 255
truth = photograph[40:360, 100:420].reshape(160, 2, 160, 2, 3).mean(axis=(1, 3))
noisy = truth + np.random.default_rng(0).normal(0, 0.12, truth.shape)

tv = solve(denoising(noisy, 0.14, channel_axis=-1), tol=1e-4).x
tgv, slopes = solve(denoising(noisy, 0.14, channel_axis=-1, model="tgv"), tol=1e-3).x


def psnr(image):
    return -10 * np.log10(np.mean((image - truth) ** 2))


assert min(psnr(tv), psnr(tgv)) > psnr(noisy) + 7

figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (name, image) in zip(axes, {"noisy": noisy, "TV": tv, "TGV": tgv}.items(), strict=True):
    ax.imshow(image.clip(0, 1))
    ax.set(title=f"{name}: {psnr(image):.1f} dB", xticks=[], yticks=[])
    print(ax.get_title())
figure.savefig("denoising.png")
