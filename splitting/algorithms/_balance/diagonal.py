"""A step length for each leaf of a product space, and for each entry beside a matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from splitting._core.arrays import namespace, number
from splitting._core.blocks import Array, Vector, is_product, leaves
from splitting._problem import Problem
from splitting.algorithms._balance.equilibration import equilibrated, scaled_norm
from splitting.algorithms._balance.sizes import Balance
from splitting.engine._leaves import leaf_functions
from splitting.engine._reductions import Mix, Sums
from splitting.engine._scaling import Scaling
from splitting.functions import ProxFunction
from splitting.operators import LinearOperator
from splitting.operators._matrices import library_of, matrix_of
from splitting.operators._stencil import uniform_stencil
from splitting.steprules import Constants

# The steps that minimise the theorem's constant are |the entry's solution|/‖its row or column‖.
# A power p below stands for the norm to the −2p.


def column_power(g: ProxFunction) -> float:
    """A long column needs a small x to have the same effect."""
    return 1.0 if g.coupled_axes == () else 0.0


def row_power(f: ProxFunction) -> float:
    """A constraint's multiplier shrinks as its row grows, but a loss's slope does not.

    A smooth loss ties each y to its own entry of Kx, and shorter steps would only make it lag.
    """
    if f.coupled_axes != () or f.smoothness < math.inf:
        return 0.0
    return 0.5 if f.is_finite else 1.0


class Leaves(Balance):
    """A size for each leaf of x and of y, on top of equilibrated rows and columns."""

    @staticmethod
    def suits(problem: Problem) -> bool:
        G, F, K = problem.G, problem.F, problem.K
        if F is None or K is None or not K.block_entries():
            return False
        if problem._layout.ranks > 1 and not is_product(K.out_shape):  # it shows no matrix
            return False
        return bool(leaf_functions(G, K.in_shape) and leaf_functions(F, K.out_shape))

    @staticmethod
    def helps(problem: Problem) -> bool:
        G, F, K = problem.G, problem.F, problem.K
        assert F is not None and K is not None  # noqa: PT018
        if is_product(K.in_shape) or is_product(K.out_shape):
            return Leaves.suits(problem)
        return bool(column_power(G) or row_power(F)) and has_matrix(K)

    def __init__(self, problem: Problem, x0: Vector, y0: Vector | None, sums: Sums) -> None:
        super().__init__(problem, x0, y0, sums)
        G, F, K = problem.G, problem.F, problem.K
        assert F is not None and K is not None  # noqa: PT018
        primal, dual = leaf_functions(G, K.in_shape) or [], leaf_functions(F, K.out_shape) or []
        self._functions = primal, [f.conjugate for f in dual]
        x, y = (leaves(vector) for vector in self.start)
        entries = K.block_entries() or {}
        matrices = {
            place: matrix_of(A, cast=False) if has_matrix(A, x[0]) else None
            for place, A in entries.items()
        }
        powers = list(map(column_power, primal)), list(map(row_power, dual))
        T, S = self._diagonals = equilibrated(matrices, x, y, *powers)
        self._norms = np.zeros((len(y), len(x)))
        for (i, j), entry in entries.items():
            self._norms[i, j] = scaled_norm(entry, T[j], S[i], x[j])
        self._stretches = [extreme("max", diagonal) for diagonal in T]
        if problem.E and len(T) == 1 and T[0] is not None:
            self._stretches = [stretch_of_smoothness(problem.E, T[0], x[0])]

    def weight(self) -> float:
        return 1.0

    def norm(self) -> float:
        return 1.0

    def constants(self, L: float, *, convexity: bool) -> Constants:
        metrics = self.metrics()
        gamma, rho = (
            min(map(_convexity, functions, *metric)) if convexity else 0.0
            for functions, metric in zip(self._functions, metrics, strict=True)
        )
        # Only the stated L is known to come from E's summands; one from backtracking is not.
        is_stated = self.problem.E is None or self.problem.E.smoothness < math.inf
        stretches = self._stretches if is_stated else [extreme("max", d) for d in metrics[0][1]]
        longest = max(s * d for s, d in zip(metrics[0].scalars, stretches, strict=True))
        return Constants(gamma=gamma, rho=rho, L=L * longest, norm=1.0)

    def metrics(self) -> tuple[Scaling, Scaling]:
        d, e = np.split(np.array(self.sizes()), [self._norms.shape[1]])
        # By Schur's test these make the norm of K at most 1. A leaf that K ignores needs no limit.
        pull, push = self._norms.T @ e, self._norms @ d
        steps = d / np.where(pull > 0, pull, e.max()), e / np.where(push > 0, push, d.max())
        T, S = (Scaling(tuple(s.tolist()), self._diagonals[i]) for i, s in enumerate(steps))
        return T, S

    def _first_sizes(self) -> list[float]:
        sizes, slopes = self.estimate
        rows, columns = self._norms.shape
        # Each dual leaf is to supply the force, unless its own slope says that it cannot.
        reach = np.linalg.norm(self._norms, axis=1)
        needed = sizes.force / np.where(reach > 0, reach, sizes.norm)
        if rows == 1:
            return [sizes.x] * columns + [float(needed[0])]
        e = [math.sqrt(n * (slope or n)) for n, slope in zip(needed, slopes, strict=True)]
        return [sizes.x] * columns + e

    def _squares(self, primal: Sequence[Mix], dual: Sequence[Mix]) -> list[float]:
        squares: list[float] = []
        for sums, ways, diagonals in zip(self._sums, (primal, dual), self._diagonals, strict=True):
            by_block = [sums.products(way, way, diagonals) for way in ways]
            squares += map(sum, zip(*by_block, strict=True))
        return squares

    def _imbalance(self, wanted: list[float]) -> float:
        """Between the two sides: one leaf alone may stand still, as an idle constraint does."""
        columns = self._norms.shape[1]
        return abs(max(wanted[:columns]) - max(wanted[columns:]))

    def _limited(self, sizes: list[float]) -> list[float]:
        """Keep a small positive step for a block that has not moved, so that it still can."""
        columns, first, limited = self._norms.shape[1], self.memory["first"], list[float]()
        for side in (slice(columns), slice(columns, None)):
            pairs = list(zip(sizes[side], first[side], strict=True))
            least = max(size - f for size, f in pairs) - math.log(1e8)
            limited += [max(size, f + least) for size, f in pairs]
        return super()._limited(limited)


def has_matrix(A: LinearOperator, x: Array = None) -> bool:
    """A stencil's rows are alike already, and its steps are best kept scalar for the sweeps."""
    if uniform_stencil(A) is not None or (matrix := A.as_matrix()) is None:
        return False
    return x is None or library_of(matrix) is namespace(x)


def stretch_of_smoothness(E: ProxFunction, T: Array, x: Array) -> float:
    """The factor by which E's smoothness grows under the steps T: ‖√T·∇²E·√T‖ over L."""
    longest, total = extreme("max", T), 0.0
    if not 0 < E.smoothness < math.inf:
        return longest
    for h, A in E.summands():
        Q = h.quadratic_form()
        if A is None and isinstance(Q, LinearOperator):
            total += scaled_norm(Q, T, T, x)
        elif A is None:
            total += h.smoothness * longest if Q is None else extreme("max", T * Q)
        else:
            total += h.smoothness * scaled_norm(A, T, None, x) ** 2
    return min(longest, total / E.smoothness)


def _convexity(f: ProxFunction, scalar: float, diagonal: Array | None) -> float:
    """f's strong convexity in a metric."""
    return f.strong_convexity * scalar * extreme("min", diagonal)


def extreme(which: str, diagonal: Array | None) -> float:
    return 1.0 if diagonal is None else number(getattr(namespace(diagonal), which)(diagonal))
