"""`choose_weight`: a search for the least score."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitting import ConvergenceWarning, Result, solve
from splitting._weights.score import CrossValidation, Trial

_WEIGHT_RATIO = 2.0  # the ratio of neighbouring weights
_WIDEST_RATIO = 1e4  # the search gives up beyond this ratio to the first weight
_TIE_RATIO = 1.002  # scores within this ratio are not told apart


@dataclass(frozen=True, eq=False)
class WeightChoice:
    """What `choose_weight` found.

    Attributes:
        weight: The chosen weight.
        result: The solve of the model at that weight.
        scores: The score of each weight that was tried, by rising weight. Lower is better. It is
            NaN where the fit all but equals the data, or a solve ran out of steps.
        has_minimum: Whether the score rises on both sides. If not, `weight` is only the best tried.
    """

    weight: float
    result: Result
    scores: dict[float, float]
    has_minimum: bool

    def plot(self, ax: Any = None) -> Any:
        """Draw the scores and the chosen weight, and return the Matplotlib axes."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.figure(layout="constrained").add_subplot()
        ax.loglog(list(self.scores), list(self.scores.values()), marker="o")
        ax.set_xticks(list(self.scores), [f"{weight:.2g}" for weight in self.scores])
        ax.set_xticks([], minor=True)
        ax.axvline(self.weight, color="grey", linestyle="--")
        ax.set(xlabel="weight", ylabel="cross-validation score")
        return ax


def choose_weight(
    model: Callable[[float], Any],
    *,
    tol: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> WeightChoice:
    """Choose the weight of a penalty from the data alone, by generalised cross-validation.

    The data term is the one that does not change with the weight. It must be least squares, with
    or without weights and gaps, or `KullbackLeibler`. The errors of the data must be independent.

    Args:
        model: Gives the `Problem` or the sum for a weight, always with the same data.
        tol: The tolerance of the last solve, as for `solve`.
        seed: Of the random signs by which the data are moved.
        progress: Whether to show each weight as it is scored.

    Warns:
        ConvergenceWarning: If the score has no minimum, as with data that are free of noise.

    >>> from splitting.imaging import denoising
    >>> steps = np.repeat([0.0, 1.0, 0.0, 2.0], 250)
    >>> noisy = steps + np.random.default_rng(0).normal(0, 0.2, 1000)
    >>> choice = choose_weight(lambda weight: denoising(noisy, weight))
    >>> bool(np.std(choice.result.x - steps) < 0.05)
    True
    """
    from tqdm.auto import tqdm

    if not callable(model) or hasattr(model, "summands"):
        raise TypeError(f"model must be a function of the weight, as `lambda w: …`, got {model!r}")
    if tol is not None and not 0 < tol < math.inf:
        raise ValueError(f"tol must be a positive number, got {tol!r}")
    validation = CrossValidation(model, seed)
    trials: dict[float, Trial] = {}
    scores: dict[float, float] = {}

    def nearest(weight: float) -> Trial | None:
        return trials[min(trials, key=lambda w: abs(math.log(w / weight)))] if trials else None

    with tqdm(disable=not progress, bar_format="{n} weights in {elapsed}{postfix}") as bar:
        for weight in _search(validation.first_weight(), scores):
            trials[weight] = validation.trial(weight, nearest(weight))
            scores[weight] = trials[weight].score
            bar.set_postfix(weight=weight, score=scores[weight], refresh=False)
            bar.update()
    scores = dict(sorted(scores.items()))
    weight, fault = _least(scores)
    if fault:
        warnings.warn(f"the score has no minimum: {fault}", ConvergenceWarning, stacklevel=2)
    start = nearest(weight)
    result = solve(model(weight), x0=start and start.result, tol=tol, progress=progress)
    return WeightChoice(weight, result, scores, has_minimum=not fault)


def _search(first: float, scores: dict[float, float]) -> Iterator[float]:
    """The weights to try, each of which the caller scores before it asks for the next."""

    def is_lowest(weight: float) -> bool:
        return scores[weight] <= _TIE_RATIO * min(_measured(scores).values(), default=math.inf)

    yield first
    # Walk down, and then up, until the score rises. A long walk takes longer strides.
    weight, strides = first, 0
    while is_lowest(weight) and weight > first / _WIDEST_RATIO:
        weight, strides = weight / _WEIGHT_RATIO ** (1 + strides // 2), strides + 1
        yield weight
    weight, strides = first, 0
    while (is_lowest(weight) or not _measured(scores)) and weight < first * _WIDEST_RATIO:
        weight, strides = weight * _WEIGHT_RATIO ** (1 + strides // 2), strides + 1
        yield weight
    # Halve the long strides beside the best weight.
    while measured := _measured(scores):
        weights, best = sorted(scores), min(measured, key=measured.__getitem__)
        i = weights.index(best)
        if i in (0, len(weights) - 1):
            return
        ratio = max(weights[i - 1] / best, weights[i + 1] / best, key=lambda r: abs(math.log(r)))
        if 1 / _WEIGHT_RATIO < ratio**0.8 < _WEIGHT_RATIO:
            return
        yield best * math.sqrt(ratio)


def _measured(scores: dict[float, float]) -> dict[float, float]:
    return {weight: score for weight, score in scores.items() if not math.isnan(score)}


def _least(scores: dict[float, float]) -> tuple[float, str | None]:
    """The weight of the least score, and the reason if that is no minimum."""
    if not (measured := _measured(scores)):
        return min(scores), (
            "it could not be measured at any weight, since the data were fitted exactly or the "
            "solves did not converge"
        )
    weights, values = list(measured), list(measured.values())
    i = int(np.argmin(values))
    if values[0] <= _TIE_RATIO * values[i]:
        return weights[i], (
            f"it does not rise again down to the weight {weights[0]:.3g}. The data may have "
            "little noise, or errors that are not independent"
        )
    if values[-1] <= _TIE_RATIO * values[i]:
        return weights[i], (
            f"it does not rise again up to the weight {weights[-1]:.3g}. The data may hold nothing "
            "but noise and what the penalty leaves free"
        )
    around = slice(i - 1, i + 2)
    a, b, _ = np.polyfit(np.log(np.divide(weights[around], weights[i])), np.log(values[around]), 2)
    return weights[i] * math.exp(-b / (2 * a)), None
