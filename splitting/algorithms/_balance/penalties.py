"""The dual steps of a scheme that solves for x, as ADMM does. Its x travels as Kx does."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, inner, like, widen
from splitting._core.blocks import Array, Vector, blockwise, leaves, size
from splitting._core.probes import size_of_terms
from splitting._linalg import Elimination, explicit_matrix
from splitting._problem import Problem
from splitting._problem.domains import flat_entries
from splitting.algorithms._balance.diagonal import row_power
from splitting.algorithms._balance.equilibration import equilibrated, normalised
from splitting.algorithms._balance.sizes import Balance
from splitting.engine._leaves import leaf_functions
from splitting.engine._linear_step import PROBES, hessian
from splitting.engine._reductions import Mix, Sums, evaluate
from splitting.engine._scaling import Scaling
from splitting.operators import LinearOperator, Stencil, Tap
from splitting.operators._stencil import uniform_stencil

_LARGEST_MOVE = math.log(10)  # of one row's penalty at one restart, beside the others
_WIDEST = math.log(1e4)  # how far a row's penalty may get from the middle of its leaf's
_QUIET = 1e-3  # a row that travelled less than this share of the mean says little
_ADAPTING_RESTARTS = 60  # then the rows stay as they are, and the fixed-step theory takes over
_OF_THE_PEAK = 1e-6  # the first iterates can be far larger than the solution
_NOISE = 100  # last digits; a distance under this says only that the iterate has arrived


class Penalty(Balance):
    """One penalty σ, which follows ‖Δy‖/‖KΔx‖."""

    def _first_sizes(self) -> list[float]:
        sizes, G = self.estimate.sizes, self.problem.G
        if not self.problem._is_convex:  # its steps stay fixed, so match the data term's curvature
            return [1.0, G.smoothness if 0 < G.smoothness < math.inf else 1.0]
        return [sizes.image, sizes.y]

    def _squares(self, primal: Sequence[Mix], dual: Sequence[Mix]) -> list[float]:
        # Without the noise, a y that stands still would take σ so low that x loses its digits.
        noise = (_NOISE * epsilon(self.start[0])) ** 2
        return [
            measure(way) + noise * measure(way[:1])
            for measure, way in [(self.squared_image, primal[0]), (self._squared_dual, dual[0])]
        ]

    def _squared_dual(self, y: Mix) -> float:
        return self._sums[1].inner(y, y, self.metrics()[1])


class Penalties(Penalty):
    """A factor on σ for each leaf and, beside matrices, for each row.

    A row's factor follows its own |Δy|/|KΔx|. It rises for an active constraint and falls for an
    idle one, and for a smooth loss it tends to the curvature. A weighted square's begins there.
    """

    @staticmethod
    def suits(problem: Problem) -> bool:
        F, K = problem.F, problem.K
        if F is None or K is None or problem._layout.ranks > 1 or not problem._is_convex:
            return False
        return bool(leaf_functions(F, K.out_shape))

    def __init__(
        self, problem: Problem, x0: Vector, y0: Vector | None, sums: Sums, *, by_entry: bool
    ) -> None:
        super().__init__(problem, x0, y0, sums)
        F, K = problem.F, problem.K
        assert F is not None and K is not None  # noqa: PT018
        functions, x, y = leaf_functions(F, K.out_shape) or [], leaves(x0), leaves(y0)
        by_entry = by_entry and isinstance(x[0], np.ndarray)
        entries = (K.block_entries() or {}) if by_entry else {}
        matrices = {(i, j): explicit_matrix(A, x[j], PROBES) for (i, j), A in entries.items()}
        own = len(functions) - 1 if _is_x_itself(entries, len(functions) - 1) else None
        matrices = {place: A for place, A in matrices.items() if place[0] != own}
        _, rows = equilibrated(matrices, x, y, [1.0] * len(x), [*map(row_power, functions)])
        self._base: list[Any] = []
        for i, (f, row) in enumerate(zip(functions, rows, strict=True)):
            is_entrywise = by_entry and f.coupled_axes == ()
            self.arrays[i] = np.zeros(y[i].shape if is_entrywise else ())
            if is_entrywise and isinstance(Q := f.quadratic_form(), np.ndarray):
                row = 1 / normalised(np.broadcast_to(Q, y[i].shape), widen(y[i].real))
            self._base.append(1.0 if row is None or not is_entrywise else row.astype(float))
        for i, f in enumerate(functions):
            flat = flat_entries(f, y[i]) if self.arrays[i].ndim else False
            if i == own:
                self._base[i] = self._curvatures(flat, x[0], by_entry=bool(self.arrays[i].ndim))
            # Where f is flat, y cannot move, and a penalty would only hold x back.
            self._base[i] = self._base[i] * np.where(flat, epsilon(y[i]) ** 2, 1.0)
        self._metric: Scaling | None = None

    def _curvatures(self, flat: Any, x: Array, *, by_entry: bool) -> Any:
        """Penalties for the rows that are x itself: in each entry, as stiff as the other terms."""
        K, level = self.problem.K, self.weight()
        assert K is not None
        system, entries = hessian(self.problem.G, K), K.block_entries() or {}
        others = [(entries[i, 0], level * base) for i, base in enumerate(self._base[:-1])]
        system = system._replace(grams=[*system.grams, *others])
        plain = curvatures = system.diagonal(widen(x)).real
        if np.any(flat) and not np.all(flat) and plain.any():
            # An entry that a free one can stand in for, as an intercept can, is that much softer.
            curvatures = Elimination(system, flat, x, PROBES).diagonal()
            curvatures = np.where(flat, plain, np.maximum(curvatures, epsilon(x) * plain))
        positive = curvatures[curvatures > 0]
        usual = float(np.exp(np.mean(np.log(positive)))) if positive.size else level
        return (np.where(curvatures > 0, curvatures, usual) if by_entry else usual) / level

    def set_array(self, k: int, array: Array) -> None:
        self.arrays[k], self._metric = array, None

    def metrics(self) -> tuple[None, Scaling]:
        if self._metric is None:
            scalars, diagonals = [], list[Any]()
            for i, (base, y) in enumerate(zip(self._base, leaves(self.start[1]), strict=True)):
                factor = np.exp(self.arrays[i].astype(float)) * base
                scalars.append(1.0 if factor.ndim else float(factor))
                diagonals.append(like(factor, y) if factor.ndim else None)
            self._metric = Scaling(tuple(scalars), tuple(diagonals))
        return None, self._metric

    def follow(self, primal: Sequence[Mix], dual: Sequence[Mix], share: float) -> bool:
        if not super().follow(primal, dual, share):
            return False
        count = self.memory.setdefault("row moves", [0.0])
        if count[0] < _ADAPTING_RESTARTS and not self.is_far_off:
            count[0] += 1
            self._move_rows(primal, dual, share)
        self._keep_the_digits_of_y(primal[0][0].vector, dual[0][0].vector)
        return True

    def _move_rows(self, primal: Sequence[Mix], dual: Sequence[Mix], share: float) -> None:
        K, factors = self.problem.K, self.metrics()[1].leaves()
        assert K is not None
        # Each row's shares of the two distances, which are equal when it is balanced.
        x_shares = self._shares([K.apply(evaluate(m)) for m in (primal[0], primal[0][:1])], factors)
        y_shares = self._shares([evaluate(dual[0]), dual[0][0].vector], [1 / f for f in factors])
        quiet = _QUIET / sum(a.size for a in self.arrays.values())
        for i, (dx, dy) in enumerate(zip(x_shares, y_shares, strict=True)):
            # Half of the move that would balance the row: all of it makes the rows oscillate.
            move = np.clip(np.log((dy + quiet) / (dx + quiet)) / 4, -_LARGEST_MOVE, _LARGEST_MOVE)
            moved = self.arrays[i] + share * move
            middle = np.clip((np.max(moved) + np.min(moved)) / 2, -_WIDEST, _WIDEST)
            self.arrays[i] = np.asarray(np.clip(moved, middle - _WIDEST, middle + _WIDEST))
        self._metric = None

    def _keep_the_digits_of_y(self, x: Vector, y: Vector) -> None:
        """A row's rounding comes back in y times its penalty. Half of y's digits must stay."""
        assert self.problem.K is not None
        terms = leaves(size_of_terms(self.problem.K.apply, blockwise(abs, x), x))
        work = sum(inner(abs(a), t) for a, t in zip(leaves(y), terms, strict=True))
        # The usual |y|·|terms| of a row. Its peak sets a floor, for a y that tends to 0.
        work /= size(y.shape)
        (peak,) = self.memory["work"] = [max([work, *self.memory.get("work", [])])]
        work = max(work, _OF_THE_PEAK * peak)
        for i, factor in enumerate(self.metrics()[1].leaves() if work else ()):
            if self.arrays[i].ndim:
                excess = self.weight() * factor * terms[i] ** 2 * math.sqrt(epsilon(x)) / work
                self.arrays[i] = self.arrays[i] - np.log(np.maximum(excess, 1.0))
        self._metric = None

    def _shares(self, way_and_end: list[Vector], factors: list[Any]) -> list[Any]:
        """The squared distances in the metric, by row or by leaf, over their sum."""
        noise, parts = (_NOISE * epsilon(self.start[0])) ** 2, []
        for i, (way, end) in enumerate(zip(*map(leaves, way_and_end), strict=True)):
            if self.arrays[i].ndim:
                square = abs(widen(way)) ** 2 + noise * abs(widen(end)) ** 2
            else:
                square = inner(way, way) + noise * inner(end, end)
            parts.append(square * factors[i])
        total = sum(float(np.sum(part)) for part in parts)
        return [part / (total or 1.0) for part in parts]


def _is_x_itself(entries: dict[tuple[int, int], LinearOperator], row: int) -> bool:
    """Whether x is one array, and this leaf of Kx is that array."""
    A = entries.get((row, 0))
    is_plain = sorted(entries) == [(i, 0) for i in range(row + 1)]
    return is_plain and A is not None and uniform_stencil(A) == Stencil(A.in_shape, (Tap(1.0),))
