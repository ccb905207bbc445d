"""A problem at one point (x, y): its objective and its duality gap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from splitting._core.blocks import Vector
from splitting.engine._reductions import Mix, Pairing, Part, Sums, times, whole
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction
from splitting.functions._base import Summand
from splitting.operators import LinearOperator

if TYPE_CHECKING:
    from splitting._problem.problem import Problem


class Evaluation:
    """The sums at one point, each computed when it is first needed.

    The gap is summed as Fenchel-Young residuals f(a) + f*(b) − ⟨a, b⟩, one for G and one for F.
    Each is non-negative whatever K returned, and their rounding errors do not grow with the data's
    distance from zero, as those of primal minus dual value would.
    """

    def __init__(
        self, problem: Problem, x: Vector, y: Vector | None, sums: Sums, *, pairs: bool = True
    ) -> None:
        self.problem, self.x, self.y = problem, x, y
        self._pairs = pairs and y is not None  # whether the gap will be asked for too
        self.primal, self.dual = problem._layout.sums(sums)

    @cached_property
    def image(self) -> Mix:
        """Kx."""
        return self.dual.image(Link(self.problem.K), whole(self.x)) if self.problem.K else []

    @cached_property
    def force(self) -> Mix:
        """−K*y − ∇E(x), which is a subgradient of G at a solution."""
        K = self.problem.K
        pulls = [*self.primal.image(Link(K, adjoint=True), whole(self.y))] if K else []
        for h, A, argument in self._smooth_terms:
            pulls += whole(h.gradient(argument) if A is None else A.adjoint(h.gradient(argument)))
        return times(-1.0, pulls) or [Part(0.0, self.x)]

    @cached_property
    def _smooth_terms(self) -> list[tuple[ProxFunction, LinearOperator | None, Vector]]:
        """E as Σ h(Ax), so that its value and its gradient share each Ax."""
        summands = smooth_summands(self.problem.E)
        return [(h, A, self.x if A is None else A.apply(self.x)) for h, A in summands]

    @cached_property
    def of_E(self) -> float:
        return sum(self.primal.value(h, whole(a)) for h, _, a in self._smooth_terms)

    @cached_property
    def of_G(self) -> Pairing:
        return self.primal.pairing(self.problem.G, whole(self.x), self.force)

    @cached_property
    def of_F(self) -> Pairing:
        F = self.problem.F
        return self.dual.pairing(F, self.image, whole(self.y)) if F else Pairing(0.0, 0.0, 0.0, 0.0)

    @cached_property
    def objective(self) -> float:
        G, F = self.problem.G, self.problem.F
        if self._pairs:
            return self.of_G.value + self.of_F.value + self.of_E
        value = self.primal.value(G, whole(self.x)) + self.of_E
        return value + self.dual.value(F, self.image) if F else value

    @property
    def gap(self) -> float:
        return self.of_G.residual + self.of_F.residual

    @property
    def lagrangian(self) -> float:
        value = self.primal.value(self.problem.G, whole(self.x)) + self.of_E
        return value + self.of_F.product - self.of_F.conjugate

    @cached_property
    def norms(self) -> tuple[float, float]:
        """‖x‖ and ‖y‖."""
        y = self.dual.norm(whole(self.y)) if self.problem.F else 0.0
        return self.primal.norm(whole(self.x)), y

    @property
    def is_finite(self) -> bool:
        """Whether x and y are. Their products with anything show that too, and are at hand."""
        if self.problem.F and math.isfinite(self.of_G.product + self.of_F.product):
            return True
        return math.isfinite(sum(self.norms))


def smooth_summands(E: ProxFunction | None) -> Sequence[Summand]:
    """Pairs (h, A) with E(x) = Σ h(Ax), where each h has a gradient."""
    if E is None:
        return []
    summands = E.summands()
    return summands if all(h.has_gradient for h, _ in summands) else [(E, None)]
