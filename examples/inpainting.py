"""Fill in a photograph that has lost 60 % of its pixels, and has scratches too."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

from splitting import solve
from splitting.imaging import inpainting

photograph = plt.imread(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)) / 255
truth = photograph[40:360, 100:420].reshape(160, 2, 160, 2, 3).mean(axis=(1, 3))
rows, columns = np.indices(truth.shape[:2])
known = (np.random.default_rng(0).random(rows.shape) < 0.4) & ((2 * rows + columns) % 90 > 5)
damaged = np.where(known[..., None], truth, np.nan)

result = solve(inpainting(damaged, known, 0.005, channel_axis=-1), tol=1e-3)

error = np.sqrt(np.mean((result.x - truth)[~known] ** 2))
print(f"{result.iterations} steps; the missing pixels are off by {error:.3f}")
assert error < truth.std() / 3

images = {"original": truth, "damaged": np.nan_to_num(damaged), "inpainted": result.x}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image.clip(0, 1))
    ax.set(title=name, xticks=[], yticks=[])
figure.savefig("inpainting.png")
