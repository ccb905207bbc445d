"""Steps in a metric that stays as it is: a user's, or one from the columns of a matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from splitting._core.blocks import Array, Vector, is_product, leaves
from splitting._linalg import System
from splitting._problem import Problem
from splitting.algorithms._balance.diagonal import (
    column_power,
    extreme,
    has_matrix,
    stretch_of_smoothness,
)
from splitting.algorithms._balance.equilibration import normalised, scaled_norm
from splitting.algorithms._balance.sizes import Balance
from splitting.engine._reductions import Mix, Sums
from splitting.engine._scaling import Scaling
from splitting.operators import LinearOperator
from splitting.steprules import Constants


class Fixed(Balance):
    """One size for x and one for y, as they are seen in the scalings T and S."""

    def __init__(
        self,
        problem: Problem,
        x: Vector,
        y: Vector | None,
        sums: Sums,
        T: Scaling,
        S: Scaling | None,
    ) -> None:
        super().__init__(problem, x, y, sums)
        self._scalings = T, S
        self._stretch = _bounds(T)[1]
        if problem.E and T.diagonals[0] is not None and len(T.diagonals) == 1:
            self._stretch = stretch_of_smoothness(problem.E, T.diagonals[0], x)
        self._norm = math.nan

    def metrics(self) -> tuple[Scaling, Scaling | None]:
        return self._scalings

    def norm(self) -> float:
        (T, S), K, x = self._scalings, self.problem.K, leaves(self.start[0])
        assert K is not None and S is not None  # noqa: PT018
        if math.isnan(self._norm) and (entries := K.block_entries()):
            norms = np.zeros((len(S.scalars), len(T.scalars)))
            for (i, j), A in entries.items():
                factor = math.sqrt(S.scalars[i] * T.scalars[j])
                norms[i, j] = factor * scaled_norm(A, T.diagonals[j], S.diagonals[i], x[j])
            self._norm = float(np.linalg.norm(norms, 2))
        elif math.isnan(self._norm):
            self._norm = super().norm() * math.sqrt(_bounds(T)[1] * _bounds(S)[1])
        return self._norm

    def constants(self, L: float, *, convexity: bool) -> Constants:
        (T, S), E, plain = self._scalings, self.problem.E, super().constants(L, convexity=convexity)
        # Only the stated L is known to come from E's summands; one from backtracking is not.
        L *= self._stretch if E and E.smoothness < math.inf else _bounds(T)[1]
        rho = plain.rho * _bounds(S)[0] if S else 0.0
        return Constants(gamma=plain.gamma * _bounds(T)[0], rho=rho, L=L, norm=1.0)

    def _first_sizes(self) -> list[float]:
        middles = [math.prod(_bounds(P)) ** 0.25 if P else 1.0 for P in self._scalings]
        return [size / middle for size, middle in zip(super()._first_sizes(), middles, strict=True)]

    def _squares(self, primal: Sequence[Mix], dual: Sequence[Mix]) -> list[float]:
        sides = zip(self._sums, (primal, dual), self._scalings, strict=True)
        return [sum(sums.inner(way, way, P) for way in ways) for sums, ways, P in sides]


def has_columns(problem: Problem) -> bool:
    """Whether it is min G(x) + Σ h(Ax) with matrices A, and each entry can have its own step."""
    if not problem.E or not column_power(problem.G) or problem._layout.ranks > 1:
        return False
    operators = [A or h.quadratic_form() for h, A in problem.E.summands()]
    operators = [A for A in operators if isinstance(A, LinearOperator)]
    return bool(operators) and all(has_matrix(A) and not is_product(A.in_shape) for A in operators)


def column_steps(problem: Problem, x: Array) -> Scaling:
    """Steps in inverse proportion to the diagonal of E's curvature."""
    assert problem.E is not None
    grams, forms = [], []
    for h, A in problem.E.summands():
        Q = h.quadratic_form()
        if isinstance(Q, LinearOperator):
            forms.append(Q if A is None else A.H @ Q @ A)
        else:
            bound = h.smoothness if h.smoothness < math.inf else 1.0
            grams.append((A, bound if Q is None else Q))
    return Scaling((1.0,), (normalised(System(tuple(x.shape), grams, forms).diagonal(x), x),))


def _bounds(scaling: Scaling) -> tuple[float, float]:
    """The least factor and the greatest."""
    pairs = list(zip(*scaling, strict=True))
    least = min(s * extreme("min", d) for s, d in pairs)
    return least, max(s * extreme("max", d) for s, d in pairs)
