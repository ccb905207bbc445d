"""The progress bar, in a terminal or a notebook."""

from __future__ import annotations

import math
from collections.abc import Sequence

from splitting._solving.checks import Check
from splitting._solving.result import Record


class Bar:
    """Fills toward the tolerance or toward `max_iter`, whichever is nearer."""

    def __init__(self, max_iter: int, tol: float) -> None:
        from tqdm.auto import tqdm

        self._max_iter, self._tol = max(max_iter, 1), tol
        self._bar = tqdm(
            total=100, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}", miniters=0
        )

    def show(self, iteration: int, checks: Sequence[Check], history: Sequence[Record]) -> None:
        excess = checks[-1].best_excess if checks and self._tol else math.inf
        # The way to the tolerance is on a logarithmic scale, from a relative error of 1.
        share = 1 - math.log(max(excess, 1.0)) / -math.log(min(self._tol or 0.5, 0.5))
        text = f"step {iteration}"
        if history and math.isfinite(history[-1].gap):
            text += f", gap {history[-1].gap:.2e}"
        elif history and not math.isnan(history[-1].residual):
            text += f", residual {history[-1].residual:.2e}"
        self._bar.set_description_str(text, refresh=False)
        percent = int(100 * min(max(share, iteration / self._max_iter), 1.0))
        self._bar.update(max(percent - self._bar.n, 0))

    def close(self, *, is_complete: bool) -> None:
        self._bar.update(100 - self._bar.n if is_complete else 0)
        self._bar.close()
