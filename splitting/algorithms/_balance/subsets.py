"""The steps of a scheme whose data take turns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from splitting._core.arrays import compact_zeros
from splitting._core.blocks import Array, Vector, leaves
from splitting._problem import Problem
from splitting._problem.sizes import Estimate, estimate_sizes
from splitting.algorithms._balance.diagonal import Leaves
from splitting.algorithms._balance.metric import Metric
from splitting.algorithms._balance.sizes import Balance
from splitting.engine._reductions import Mix, Sums
from splitting.engine._runner import Runner
from splitting.engine._scaling import Scaling
from splitting.operators._base import norm_bound
from splitting.steprules import Constants

if TYPE_CHECKING:
    from splitting.algorithms._recipe import Recipe

# Found on tomography with few and with many views, ray weights, limited angles and counts.
_FIRST_SIGMA = 0.6  # times the data's slope over the size of their argument
_DRIFT = 0.5  # of y's travel; the rest is the noise of taking turns, which a longer σ only feeds
_LEAST_PRIORS = 0.15  # their share of τ's limit, beside the data's


class SubsetMetric(Metric):
    _uncut: Problem

    def __init__(self, uncut: Problem) -> None:
        vars(self)["_uncut"] = uncut

    def _balance(self, recipe: Recipe, x: Vector, y: Vector | None, runner: Runner) -> Balance:
        return Subsets(recipe.problem, self._uncut, x, runner.sums)


class Subsets(Leaves):
    """A size for each leaf of x, one for all n subsets, and one for each leaf of y₀.

    The steps keep ‖(√(nσᵢτ)·Aᵢ, √(σ₀τ)·K₀)‖ ≤ 1 for each i. That is the condition of `Leaves` for
    a first row with the norm n·‖Aᵢ‖, whose step is σᵢ/n.
    """

    def __init__(self, problem: Problem, uncut: Problem, x: Vector, sums: Sums) -> None:
        K = problem.K
        assert K is not None and uncut.K is not None  # noqa: PT018
        Balance.__init__(self, uncut, x, compact_zeros(uncut.K.out_shape, leaves(x)[0]), sums)
        n, columns = len(K.out_shape[0]), len(leaves(x))
        norms = np.zeros((n + sum(map(len, K.out_shape[1:])), columns))
        for (i, j), A in (K.block_entries() or {}).items():
            norms[i, j] = norm_bound(A, leaves(x)[j])
        self._rough_norm = float(np.linalg.norm(norms))
        longest = np.linalg.norm(norms[:n], axis=1)
        # A subset of zeros needs no limit.
        self._shares = (longest.max() / np.where(longest > 0, longest, longest.max() or 1.0)) ** 2
        self._shares[self._shares == 0] = 1.0
        first_row = n * (norms[:n] * np.sqrt(self._shares)[:, None]).max(axis=0)
        self._norms = np.vstack([first_row, norms[n:]])
        self._diagonals = (None,) * columns, (None,) * len(self._norms)
        self._stretches = [1.0] * columns

    @cached_property
    def estimate(self) -> Estimate:
        """The subsets' norms spare the passes for that of the whole."""
        return estimate_sizes(self.problem, *self.start, self._local, self._rough_norm)

    @property
    def learnt(self) -> list[float]:
        """Near a solution x moves by noise, so ratios that were handed on would drift away."""
        return []

    def constants(self, L: float, *, convexity: bool) -> Constants:
        return Constants(L=L * max(self.metrics()[0].scalars), norm=1.0)

    def scaling_of(self, block: int, *, is_dual: bool) -> Scaling | None:
        (T, S), n = self.metrics(), len(self._shares)
        subsets = Scaling(tuple((n * S.scalars[0] * self._shares).tolist()), (None,) * n)
        return [T, subsets, None, Scaling(S.scalars[1:], S.diagonals[1:])][block]

    def _first_sizes(self) -> list[float]:
        sizes, slopes = self.estimate
        rows, columns = len(slopes) - len(self._norms) + 1, self._norms.shape[1]
        e = _FIRST_SIGMA * (math.hypot(*slopes[:rows]) or sizes.y) / math.sqrt(len(self._shares))
        first = [sizes.x] * columns + [e] + [slope or e for slope in slopes[rows:]]
        return [math.exp(size) for size in self._with_room_for_the_priors(np.log(first))]

    def _limited(self, sizes: list[float]) -> list[float]:
        return self._with_room_for_the_priors(np.array(super()._limited(sizes)))

    def _with_room_for_the_priors(self, logarithms: Array) -> list[float]:
        """Their steps cost no pass, so they are not starved for a little more speed in the data."""
        columns = self._norms.shape[1]
        data, *priors = np.exp(logarithms[columns:]) * np.linalg.norm(self._norms, axis=1)
        if data and sum(priors):
            logarithms[columns + 1 :] += max(math.log(_LEAST_PRIORS * data / sum(priors)), 0.0)
        return list(map(float, logarithms))

    def _squares(self, primal: Sequence[Mix], dual: Sequence[Mix]) -> list[float]:
        x, (y, *priors) = primal[0], dual
        of_subsets = np.array(self._sums[1].products(y, y)) / self._shares
        of_priors = [square for way in priors for square in self._sums[1].products(way, way)]
        return [*self._sums[0].products(x, x), _DRIFT**2 * float(of_subsets.sum()), *of_priors]
