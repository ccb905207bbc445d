"""The progress bar, in a terminal or a notebook."""

from __future__ import annotations

import math
from collections.abc import Sequence

from splitting._solving._result import Record


class Bar:
    """Fills toward the tolerance or toward `max_iter`, whichever is nearer."""

    def __init__(self, max_iter: int) -> None:
        from tqdm.auto import tqdm

        self._max_iter = max(max_iter, 1)
        self._bar = tqdm(
            total=100, bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}", miniters=0
        )

    def show(self, iteration: int, share: float, history: Sequence[Record]) -> None:
        text = f"step {iteration}"
        if history and math.isfinite(history[-1].gap):
            text += f", gap {history[-1].gap:.2e}"
        elif history and not math.isnan(history[-1].residual):
            text += f", residual {history[-1].residual:.2e}"
        self._bar.set_description_str(text, refresh=False)
        percent = int(100 * min(max(share, iteration / self._max_iter), 1.0))
        self._bar.update(max(percent - self._bar.n, 0))

    def close(self) -> None:
        self._bar.close()
