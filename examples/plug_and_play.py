"""Deblur with a denoiser as the prior. Any `denoise(image, strength)` will do, or a network."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook
from scipy.fft import dctn, idctn

from splitting import solve
from splitting.algorithms import ADMM
from splitting.functions import Denoiser, LeastSquares
from splitting.operators import Convolution


def denoise(image, strength):
    """Shrink the cosine coefficients of 8×8 tiles, and average over shifts of the tiling."""
    total = 0
    for shift in [(k, 3 * k) for k in range(8)]:
        c = dctn(np.roll(image, shift, (0, 1)).reshape(20, 8, 20, 8), axes=(1, 3), norm="ortho")
        tiles = idctn(c**3 / (c**2 + strength**2), axes=(1, 3), norm="ortho")
        total += np.roll(tiles.reshape(image.shape), np.negative(shift), (0, 1))
    return total / 8


photograph = plt.imread(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)) / 255
truth = photograph[40:360, 100:420].reshape(160, 2, 160, 2, 3).mean(axis=(1, 3, 4))
blur = Convolution(np.eye(9) / 9, truth.shape)
blurred = blur @ truth + np.random.default_rng(0).normal(0, 0.01, truth.shape)

objective = LeastSquares(blur, blurred) + 1e-4 * Denoiser(denoise)
result = solve(objective, ADMM(penalty=0.05), x0=blurred, tol=1e-3)

print(result.message)
images = {"blurred": blurred, "plug and play": result.x}
psnr = {name: -10 * np.log10(np.mean((x - truth) ** 2)) for name, x in images.items()}
assert psnr["plug and play"] > psnr["blurred"] + 6

figure, axes = plt.subplots(1, 2, figsize=(6, 3.3), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=f"{name}: {psnr[name]:.1f} dB", xticks=[], yticks=[])
figure.savefig("plug_and_play.png")
