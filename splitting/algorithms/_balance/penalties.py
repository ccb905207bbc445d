"""The dual steps of a scheme that solves for x, as ADMM does. Its x travels as Kx does."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import epsilon, inner, like
from splitting._core.blocks import Array, Vector, leaves
from splitting._linalg import explicit_matrix
from splitting._problem import Problem
from splitting._problem._domains import flat_entries
from splitting.algorithms._balance.diagonal import row_power
from splitting.algorithms._balance.equilibration import equilibrated
from splitting.algorithms._balance.sizes import Balance
from splitting.engine._leaves import leaf_functions
from splitting.engine._linear_step import PROBES
from splitting.engine._metric import Metric
from splitting.engine._reductions import Mix, Sums, evaluate
from splitting.engine._scheme import Link

_E = lambda n, d: float(os.environ.get(n, d))
_LARGEST_MOVE = math.log(_E("MOVE", 10))  # of one row's penalty at one restart, beside the others
_WIDEST = math.log(_E("WIDE", 1e4))  # how far a row's penalty may get from its equilibrated one
_QUIET = _E("QUIET", 1e-3)  # a row that travelled less than this share of the mean says little
_DAMP = _E("DAMP", 1)
_ADAPTING_RESTARTS = _E(
    "NR", 60
)  # then the rows stay as they are, and the fixed-step theory takes over


class Penalty(Balance):
    """One penalty σ, which follows ‖Δy‖/‖KΔx‖."""

    def _first_sizes(self) -> list[float]:
        sizes, G = self.estimate.sizes, self.problem.G
        if not self.problem._is_convex:  # its steps stay fixed, so match the data term's curvature
            return [1.0, G.smoothness if 0 < G.smoothness < math.inf else 1.0]
        return [sizes.image, sizes.y]

    def _squares(self, primal: Sequence[Mix], dual: Sequence[Mix]) -> list[float]:
        metric = self.metrics()[1]
        squares = self._sums[1].products(dual[0], dual[0], metric.diagonals if metric else ())
        scalars = metric.scalars if metric else [1.0] * len(squares)
        square = sum(p / s for p, s in zip(squares, scalars, strict=True))
        return [self.squared_image(primal[0]), square]


class Penalties(Penalty):
    """A factor on σ for each leaf and, beside matrices, for each row.

    A row's factor follows its own |Δy|/|KΔx|. It rises for an active constraint and falls for an
    idle one, and for a smooth loss it tends to the curvature.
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
        powers = [1.0 if _is_unit(entries, i) else row_power(f) for i, f in enumerate(functions)]
        _, rows = equilibrated(matrices, x, y, [1.0] * len(x), powers, jointly=True)
        self._base: list[Array | None] = []
        for i, (f, row) in enumerate(zip(functions, rows, strict=True)):
            is_entrywise = by_entry and f.coupled_axes == ()
            if is_entrywise:
                row = np.ones(y[i].shape) if row is None else row.astype(float)
                # Where f is flat, y cannot move, and a penalty would only hold x back.
                row = np.where(flat_entries(f, y[i]), epsilon(y[i]) ** 2 * row, row)
            elif row is not None:
                row = np.full((), np.exp(np.mean(np.log(row))))
            self._base.append(row)
            self.arrays[i] = np.zeros(y[i].shape if is_entrywise else ())
        self._metric: Metric | None = None

    def set_array(self, k: int, array: Array) -> None:
        self.arrays[k], self._metric = array, None

    def metrics(self) -> tuple[None, Metric]:
        if self._metric is None:
            scalars, diagonals = [], list[Any]()
            for i, (base, y) in enumerate(zip(self._base, leaves(self.start[1]), strict=True)):
                factor = np.exp(self.arrays[i].astype(float)) * (1.0 if base is None else base)
                scalars.append(1.0 if factor.ndim else float(factor))
                diagonals.append(like(factor, y) if factor.ndim else None)
            self._metric = Metric(tuple(scalars), tuple(diagonals))
        return None, self._metric

    def follow(self, primal: Sequence[Mix], dual: Sequence[Mix], share: float) -> bool:
        assert self.problem.K
        images = leaves(evaluate(Sums().image(Link(self.problem.K), primal[0])))
        ways, factors = leaves(evaluate(dual[0])), self.metrics()[1].leaves()
        if not super().follow(primal, dual, share):
            return False
        count = self.memory.setdefault("row moves", [0.0])
        if count[0] >= _ADAPTING_RESTARTS or self.is_far_off:
            return True
        count[0] += 1
        # Each row's shares of the two distances, which are equal when it is balanced.
        x_shares = _shares([_squares(a, self.arrays[i]) * factors[i] for i, a in enumerate(images)])
        y_shares = _shares([_squares(a, self.arrays[i]) / factors[i] for i, a in enumerate(ways)])
        quiet = _QUIET / sum(a.size for a in self.arrays.values())
        for i, (dx, dy) in enumerate(zip(x_shares, y_shares, strict=True)):
            move = np.clip(
                _DAMP * np.log((dy + quiet) / (dx + quiet)) / 2, -_LARGEST_MOVE, _LARGEST_MOVE
            )
            self.arrays[i] = np.clip(self.arrays[i] + share * move, -_WIDEST, _WIDEST)
        self._metric = None
        return True


def _is_unit(entries: dict[tuple[int, int], Any], row: int) -> bool:
    """Whether a leaf's rows are x itself, and so have the units of x's entries."""
    own = [A for (i, _), A in entries.items() if i == row]
    return len(own) == 1 and (gram := own[0].gram_structure()) is not None and gram.is_scalar


def _squares(way: Array, factors: Array) -> Any:
    """|way|², entry by entry or summed, as the factors are."""
    return np.abs(way).astype(float) ** 2 if factors.ndim else np.array(inner(way, way))


def _shares(parts: list[Any]) -> list[Any]:
    total = sum(float(np.sum(part)) for part in parts)
    return [part / (total or 1.0) for part in parts]
