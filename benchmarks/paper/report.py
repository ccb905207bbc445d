"""Tables beside the paper's, and figures."""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from benchmarks.common import heading, row

# The paper's iterations, in the order of the columns below. None: never reached.
PAPER = {
    "Denoising, β = 0.2": {
        "PDPS, γ = 0.5": (14, 120, 38, 690),
        "IC-PDPS, γ = 0.5": (14, 120, 40, 590),
        "Dual IC-PDPS": (13, 160, 43, 750),
        "PDPS": (82, 6950, 560, None),
        "Inertial PDPS": (58, 4870, 400, None),
        "Relaxed PDPS": (55, 4630, 380, None),
        "IC-PDPS": (99, 9710, 650, None),
    },
    "Denoising, β = 1": {
        "PDPS, γ = 0.5": (70, 890, 250, 4330),
        "IC-PDPS, γ = 0.5": (73, 740, 270, 2740),
        "Dual IC-PDPS": (91, 770, 330, 2560),
        "PDPS": (2580, None, None, None),
        "Inertial PDPS": (1810, None, None, None),
        "Relaxed PDPS": (1720, None, None, None),
        "IC-PDPS": (3240, None, None, None),
    },
    "Sparse Fourier inversion": {
        "PDPS": (210, None),
        "Inertial PDPS": (150, None),
        "Relaxed PDPS": (140, None),
        "IC-PDPS": (40, 180),
    },
    "PET": {
        "PDPS": (3740, 6190),
        "Inertial PDPS": (3220, 4380),
        "Relaxed PDPS": (None, 4150),
        "IC-PDPS": (2180, 6010),
    },
}
DENOISING = ("gap", -40), ("gap", -90), ("distance", -40), ("distance", -90)
FOURIER = ("gap", -35), ("distance", -35)
PET = ("gap", -40), ("distance", -30)


def table(title, curves, levels):
    """Each cell: our iterations, the paper's in brackets, and our seconds."""
    heading(title, "Method", *(f"{measure} ≤ −{-level} dB" for measure, level in levels))
    for name, curve in curves.items():
        cells = []
        for k, level in enumerate(levels):
            count, paper = curve.reaches(*level), PAPER.get(title, {}).get(name)
            cell = f"{count or '–'}" + (f" ({paper[k] or '–'})" if paper else "")
            cells.append(f"{cell}, {count * curve.step_seconds:.2g} s" if count else cell)
        row(name, *cells)


def readings(title, results, *levels):
    methods = next(iter(results.values()))
    goals = " / ".join(f"−{-level}" for level in levels)
    heading(f"{title}: iterations to a gap of {goals} dB", "Reading", *methods)
    for name, curves in results.items():
        counts = (
            [str(c.reaches("gap", level) or "–") for level in levels] for c in curves.values()
        )
        row(name, *map(" / ".join, counts))


def _axes(rows, columns):
    size = 4.6 * columns + 1.6, 3 * rows
    return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)


def _save(figure, path):
    """With a palette, which keeps a plot's file small."""
    figure.savefig(path, dpi=85)
    plt.close(figure)
    with Image.open(path) as image:
        image.convert("RGB").quantize(128).save(path, optimize=True)


def _style(name, names):
    return {"label": name, "color": "black" if "solve" in name else f"C{names.index(name)}"}


def plot_curves(results, path):
    figure, grid = _axes(len(results), 2)
    for pair, (title, curves) in zip(grid, results.items(), strict=True):
        for axes, measure in zip(pair, ("gap", "distance"), strict=True):
            for name, curve in curves.items():
                style = _style(name, list(curves))
                axes.semilogx(curve.iterations, getattr(curve, measure), **style)
            axes.set(title=title, xlabel="iteration", ylabel=f"{measure}, dB")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    _save(figure, path)


def plot_bands(results, path):
    """`results` holds, for each title, a list with each image's curves."""
    figure, (grid,) = _axes(1, len(results))
    names = list(next(iter(results.values()))[0])
    for axes, (title, images) in zip(grid, results.items(), strict=True):
        for name, first in images[0].items():
            gaps = np.array([curves[name].gap for curves in images])
            band = gaps.min(axis=0), gaps.max(axis=0)
            axes.fill_between(first.iterations, *band, alpha=0.45, **_style(name, names))
        axes.set(title=title, xlabel="iteration", ylabel="gap, dB", xscale="log")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")
    _save(figure, path)


def plot_pictures(pictures, path):
    rows = -(-len(pictures) // 3)
    figure, grid = plt.subplots(rows, 3, figsize=(10, 2.5 * rows), layout="constrained")
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, (title, picture) in zip(grid.flat, pictures.items(), strict=False):
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)
    figure.savefig(path, dpi=90, pil_kwargs={"quality": 80})
    plt.close(figure)
