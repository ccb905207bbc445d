"""How a step is shared between x and y: in proportion to how far each has to go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from splitting._core.blocks import Array, Vector, blockwise
from splitting._problem import Problem
from splitting._problem._sizes import Estimate, estimate_sizes
from splitting.engine._reductions import Sums
from splitting.engine._runner import Metric
from splitting.operators._base import norm_bound
from splitting.steprules import Constants

_LARGEST_MOVE = math.log(30)  # the most that one restart changes a ratio of sizes
_LARGEST_DRIFT = math.log(1e8)
_BUDGET = 300.0  # the moves' sum is bounded, so they die out and the fixed-step theory takes over


class Balance:
    """The sizes d of x and e of y, as logarithms. Then τ = d/(e‖K‖) and σ = e/(d‖K‖).

    These steps minimise the theorem's constant d²/τ + e²/σ, if d and e are the distances to a
    solution. They start from the problem's own scale, and follow the distances travelled.
    """

    def __init__(self, problem: Problem, x: Vector, y: Vector | None, sums: Sums) -> None:
        self.problem, self._sums = problem, sums
        self.start = compact(x), None if y is None else compact(y)
        self.memory: dict[str, list[float]] = {}

    @cached_property
    def estimate(self) -> Estimate:
        return estimate_sizes(self.problem, *self.start, self._sums)

    @property
    def known(self) -> bool:
        return bool(self.memory)

    def sizes(self) -> list[float]:
        if not self.memory:
            logarithms = [math.log(size) for size in self._first_sizes()]
            self.memory = {"sizes": logarithms, "first": logarithms, "spent": [0.0]}
        return [math.exp(size) for size in self.memory["sizes"]]

    def weight(self) -> float:
        d, e = self.sizes()
        return e / d

    def constants(self, L: float, *, applies_K: bool, convex: bool) -> Constants:
        """The constants in the metric. γ and ρ, which can take a factorisation, only if asked."""
        G, F, K = self.problem.G, self.problem.F, self.problem.K
        return Constants(
            gamma=float(G.strong_convexity) if convex else 0.0,
            rho=float(F.conjugate.strong_convexity) if F and convex else 0.0,
            L=L,
            norm=norm_bound(K, self.start[0]) if K and applies_K else 0.0,
        )

    def metrics(self) -> dict[int, Metric]:
        return {}

    def diagonals(self, block: int) -> Sequence[Array | None]:
        """The fixed part of a block's metric, in which its distances are to be measured."""
        return ()

    def follow(self, primal: list[float], dual: list[float], inertia: float) -> None:
        """Move toward the distances travelled, given as each leaf's square."""
        sizes, first = map(math.log, self.sizes()), self.memory["first"]
        old, squares = list(sizes), self._grouped(primal, dual)
        if not any(squares):
            return
        # Only ratios matter. A side that stood still gets the largest move there is.
        moves = [math.log(s) / 2 - o if s else -math.inf for s, o in zip(squares, old, strict=True)]
        moves = [(1 - inertia) * max(move - max(moves), -_LARGEST_MOVE) for move in moves]
        spent = self.memory["spent"][0] - min(moves)
        if spent <= _BUDGET:
            drifts = [o + move - f for o, move, f in zip(old, moves, first, strict=True)]
            drifts = [max(drift - max(drifts), -_LARGEST_DRIFT) for drift in drifts]
            self.memory["sizes"] = [f + drift for f, drift in zip(first, drifts, strict=True)]
            self.memory["spent"] = [spent]

    def _first_sizes(self) -> list[float]:
        return [self.estimate.sizes.x, self.estimate.sizes.y]

    def _grouped(self, primal: list[float], dual: list[float]) -> list[float]:
        return [sum(primal), sum(dual)]


def compact(x: Vector) -> Vector:
    """x, without its memory if it is all zeros in NumPy: a start is kept for the whole run."""

    def leaf(a: Array) -> Array:
        empty = isinstance(a, np.ndarray) and not a.any()
        return np.broadcast_to(np.zeros((), a.dtype), a.shape) if empty else a

    return blockwise(leaf, x)
