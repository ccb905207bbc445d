"""A fan beam over 60°, in millimetres. Pass the path of a .mat file of HTC 2022, or nothing."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.io import loadmat

from splitting import solve
from splitting.imaging import shepp_logan, tomography
from splitting.operators import XRay

n, degrees, sinogram, detectors = 40, np.arange(0.0, 61, 2), None, 70
if sys.argv[-1].endswith(".mat"):
    scan = loadmat(sys.argv[-1], simplify_cells=True)["CtDataLimited"]
    n, degrees, sinogram, detectors = 256, scan["parameters"]["angles"], scan["sinogram"], 560

# The challenge states its scanner in ASTRA's terms.
views = {"type": "fanflat", "ProjectionAngles": np.deg2rad(degrees), "DetectorCount": detectors}
views |= {"DetectorWidth": 112 / detectors}
views |= {"DistanceOriginSource": 410.66, "DistanceOriginDetector": 143.08}
window = {"WindowMinX": -38, "WindowMaxX": 38, "WindowMinY": -38, "WindowMaxY": 38}
A = XRay.from_astra(views, {"GridRowCount": n, "GridColCount": n, "option": window})
sinogram = A @ shepp_logan(n) / 10 if sinogram is None else sinogram

found = solve(tomography(sinogram, A, 0.1), tol=1e-3).x
assert np.linalg.norm(A @ found - sinogram) < 0.03 * np.linalg.norm(sinogram)

figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
images = {"filtered back-projection": A.filtered_backprojection(sinogram), "total variation": found}
for ax, (name, image) in zip(axes, images.items(), strict=True):
    shown = ax.imshow(
        image, cmap="gray", vmin=0, vmax=np.quantile(found, 0.99), extent=[-38, 38] * 2
    )
    ax.set(title=name, xlabel="mm")
figure.colorbar(shown, label="attenuation per mm")
figure.savefig("ct_fan.png")
