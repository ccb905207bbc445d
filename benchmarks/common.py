"""Pictures, options and tables for all benchmarks."""

import argparse
import contextlib
import traceback

import numpy as np
from matplotlib import cbook
from PIL import Image

from benchmarks.timing import ROUNDS


def photograph(shape):
    """The photograph that Matplotlib ships, in grey and in [0, 1]."""
    with cbook.get_sample_data("grace_hopper.jpg") as file:
        return np.asarray(Image.open(file).convert("L").resize(shape[::-1], Image.LANCZOS)) / 255


def luma(path, shape=None):
    with Image.open(path) as image:
        grey = image.convert("L")
    return np.asarray(grey.resize(shape[::-1], Image.LANCZOS) if shape else grey) / 255


def noise(shape, deviation):
    return np.random.default_rng(0).normal(0, deviation, shape)


def bell(radius=4, variance=2.25):
    """A Gaussian blur kernel."""
    line = np.exp(-(np.arange(-radius, radius + 1) ** 2) / (2 * variance))
    return np.outer(line, line) / line.sum() ** 2


def standard_parser(description, rounds=ROUNDS):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--rounds", type=int, default=rounds)
    parser.add_argument("--quick", action="store_true", help="toy sizes, to see that it runs")
    return parser


@contextlib.contextmanager
def survivable(name):
    """Report a missing peer or a failure, and go on with the rest."""
    try:
        yield
    except ModuleNotFoundError as error:
        print(f"{name} is left out: {error}.", flush=True)
    except Exception:
        print(f"{name} FAILED:\n{traceback.format_exc()}", flush=True)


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
