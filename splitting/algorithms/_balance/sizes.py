"""How a step is shared between x and y: in proportion to how far each has to go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from splitting._core.arrays import SINGLE_FROM, epsilon
from splitting._core.blocks import Array, Vector
from splitting._problem import Problem
from splitting._problem.sizes import Estimate, estimate_sizes
from splitting.engine._reductions import Mix, Sums
from splitting.engine._scaling import Scaling
from splitting.engine._scheme import Link
from splitting.operators._base import norm_bound
from splitting.steprules import Constants

_LARGEST_MOVE = math.log(30)  # the most that one restart changes a ratio of sizes
_FAR_OFF = math.log(1000)
# The moves' sum is bounded, so they die out and the fixed-step theory takes over.
_TOTAL_MOVE = 300.0


class Balance:
    """The sizes d of x and e of y, as logarithms. Then τ = d/(e‖K‖) and σ = e/(d‖K‖).

    These steps minimise the theorem's constant d²/τ + e²/σ, if d and e are the distances to a
    solution. They start from the problem's own scale, and follow the distances travelled.

    Attributes:
        memory: Lists of numbers, which go into checkpoints.
        arrays: Arrays, which do too.
    """

    def __init__(self, problem: Problem, x: Vector, y: Vector | None, sums: Sums) -> None:
        self.problem, self._local = problem, sums
        self._sums = problem._layout.sums(sums)
        self.start = x, y
        self.memory: dict[str, list[float]] = {}
        self.arrays: dict[int, Array] = {}

    @cached_property
    def estimate(self) -> Estimate:
        return estimate_sizes(self.problem, *self.start, self._local)

    @property
    def is_far_off(self) -> bool:
        """Whether the last restart found the ratio wrong by much more than it could mend."""
        return bool(self.memory.get("far off"))

    @property
    def learnt(self) -> list[float]:
        """The sizes at which a run on a similar problem should begin, if any."""
        return [] if self.is_far_off else self.memory.get("sizes", [])

    def sizes(self) -> list[float]:
        if not self.memory:
            self.begin_at([math.log(size) for size in self._first_sizes()])
        return [math.exp(size) for size in self.memory["sizes"]]

    def begin_at(self, logarithms: list[float]) -> None:
        self.memory = {"sizes": logarithms, "first": logarithms, "spent": [0.0]}

    def set_array(self, k: int, array: Array) -> None:
        self.arrays[k] = array

    def weight(self) -> float:
        d, e = self.sizes()
        return e / d

    def norm(self) -> float:
        """A bound on ‖K‖ in the metric."""
        assert self.problem.K
        return norm_bound(self.problem.K, self.start[0])

    def constants(self, L: float, *, convexity: bool) -> Constants:
        """γ, ρ and L in the metric. γ and ρ, which can take a factorisation, only if asked for."""
        G, F = self.problem.G, self.problem.F
        gamma = float(G.strong_convexity) if convexity else 0.0
        rho = float(F.conjugate.strong_convexity) if F and convexity else 0.0
        return Constants(gamma=gamma, rho=rho, L=L, norm=1.0)

    def metrics(self) -> tuple[Scaling | None, Scaling | None]:
        """Of the primal blocks, and of the dual ones."""
        return None, None

    def scaling_of(self, block: int, *, is_dual: bool) -> Scaling | None:
        return self.metrics()[is_dual]

    def squared_image(self, x: Mix) -> float:
        """‖Kx‖² in the dual blocks' steps."""
        assert self.problem.K
        image, metric = self._sums[1].image(Link(self.problem.K), x), self.metrics()[1]
        if metric is None:
            return sum(self._sums[1].products(image, image))
        inverses = [None if d is None else 1 / d for d in metric.diagonals]
        products = self._sums[1].products(image, image, inverses)
        return sum(s * p for s, p in zip(metric.scalars, products, strict=True))

    def follow(self, primal: Sequence[Mix], dual: Sequence[Mix], share: float) -> bool:
        """Move a share of the way to the distances travelled; False if those are not finite."""
        squares = self._squares(primal, dual)
        if not math.isfinite(sum(squares)):
            return False
        if any(squares) and self.problem._is_convex:
            self._move(squares, share)
        return True

    def _move(self, squares: list[float], share: float) -> None:
        old = list(map(math.log, self.sizes()))
        # Only ratios matter. A side that stood still gets the largest move there is.
        moves = [math.log(s) / 2 - o if s else -math.inf for s, o in zip(squares, old, strict=True)]
        wanted = [move - max(moves) for move in moves]
        moves = [share * max(move, -_LARGEST_MOVE) for move in wanted]
        spent = self.memory["spent"][0] - min(moves)
        self.memory["far off"] = []
        if spent <= _TOTAL_MOVE:
            sizes = [o + move for o, move in zip(old, moves, strict=True)]
            self.memory["sizes"] = self._limited([size - max(sizes) for size in sizes])
            self.memory["spent"] = [spent]
            self.memory["far off"] = [1.0] * (self._imbalance(wanted) > _FAR_OFF)

    def _limited(self, sizes: list[float]) -> list[float]:
        """The sizes, with their ratio kept where steps neither overflow nor vanish."""
        limit = math.log(self._widest_drift())
        drifts = [size - first for size, first in zip(sizes, self.memory["first"], strict=True)]
        return [s + max(max(drifts) - limit - d, 0) for s, d in zip(sizes, drifts, strict=True)]

    def _widest_drift(self) -> float:
        return 1e24 if epsilon(self.start[0]) < SINGLE_FROM else 1e12

    def _imbalance(self, wanted: list[float]) -> float:
        return -min(wanted)

    def _first_sizes(self) -> list[float]:
        return [self.estimate.sizes.x, self.estimate.sizes.y]

    def _squares(self, primal: Sequence[Mix], dual: Sequence[Mix]) -> list[float]:
        """The squared distances that correspond to the sizes."""
        sides = zip(self._sums, (primal, dual), strict=True)
        return [sum(sum(sums.products(way, way)) for way in ways) for sums, ways in sides]
