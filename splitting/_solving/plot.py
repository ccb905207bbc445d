"""Convergence curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

from splitting._solving.result import Result


def plot_convergence(
    *results: Result,
    labels: Sequence[str] | None = None,
    against: Literal["iteration", "seconds"] = "iteration",
    ax: Any = None,
) -> Any:
    """Draw each result's gap, or its residual where it has no gap, and return the Matplotlib axes.

    A curve has a point for each check; `solve(..., check_every=1)` gives one for each step.

    Args:
        results: What `solve` returned.
        labels: The legend; by default the algorithms.
        against: The horizontal axis.
        ax: The axes to draw on; by default those of a new figure.
    """
    if not results or not all(isinstance(result, Result) for result in results):
        raise TypeError("plot_convergence takes one or more results of solve, each as an argument")
    if against not in ("iteration", "seconds"):
        raise ValueError(f"against must be 'iteration' or 'seconds', got {against!r}")
    labels = [repr(result.algorithm) for result in results] if labels is None else labels
    if len(labels) != len(results):
        raise ValueError(f"there are {len(labels)} labels for {len(results)} results")
    measures = [_measure(result) for result in results]
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    for result, label, measure in zip(results, labels, measures, strict=True):
        points = [(getattr(r, against), getattr(r, measure)) for r in result.history]
        points = [point for point in points if math.isfinite(point[1])]
        shown = label if len(set(measures)) == 1 else f"{label} ({measure})"
        ax.plot(*zip(*points, strict=True), label=shown, marker="." if len(points) < 30 else None)
    ax.set(xlabel=against, ylabel=" or ".join(sorted(set(measures))))
    ax.set_yscale("linear" if "objective" in measures else "log")
    ax.legend()
    return ax


def _measure(result: Result) -> str:
    known = {
        name: sum(math.isfinite(getattr(record, name)) for record in result.history)
        for name in ("gap", "residual")
    }
    return max(known, key=known.__getitem__) if any(known.values()) else "objective"
