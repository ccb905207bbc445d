"""Pictures, clocks and tables for all benchmarks."""

import time

import numpy as np
from matplotlib import cbook
from PIL import Image


def photograph(shape):
    """The photograph that Matplotlib ships, in grey and in [0, 1]."""
    with cbook.get_sample_data("grace_hopper.jpg") as file:
        return np.asarray(Image.open(file).convert("L").resize(shape[::-1], Image.LANCZOS)) / 255


def luma(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("L")) / 255


def noise(shape, deviation):
    return np.random.default_rng(0).normal(0, deviation, shape)


def bell(radius=4, variance=2.25):
    """A Gaussian blur kernel."""
    line = np.exp(-(np.arange(-radius, radius + 1) ** 2) / (2 * variance))
    return np.outer(line, line) / line.sum() ** 2


def seconds(*runs, repeats=5):
    """The least time of each run. They take turns, so that a slow spell hits them alike."""
    best = [np.inf] * len(runs)
    for _ in range(repeats):
        for k, run in enumerate(runs):
            start = time.perf_counter()
            run()
            best[k] = min(best[k], time.perf_counter() - start)
    return best


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row("---", *["--:"] * (len(columns) - 1))
