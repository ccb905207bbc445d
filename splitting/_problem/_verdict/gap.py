"""How far a point (x, y) is from solving a problem: its duality gap."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from splitting._core.arrays import epsilon, widest_epsilon
from splitting._core.blocks import Vector
from splitting.engine._reductions import Mix, Pairing, Part, Sums, evaluate, times, whole
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction

if TYPE_CHECKING:
    from splitting._problem._problem import Problem

_LONG_STEP = 1e4  # a prox with so many natural steps all but projects onto the conjugate's domain


class Bound(NamedTuple):
    """A bound on the objective's error.

    Attributes:
        gap: The bound, with `rounding` included.
        rounding: What the precision leaves uncertain.
        tends_to_zero: False if the bound was had only by dropping y, and says little.
    """

    gap: float
    rounding: float = 0.0
    tends_to_zero: bool = False


class Certificate:
    """The measures of one point, each computed when it is first needed.

    The gap is summed as Fenchel-Young residuals f(a) + f*(b) − ⟨a, b⟩, one for G and one for F.
    Each is non-negative whatever K returned, and their rounding errors do not grow with the data's
    distance from zero, as those of primal minus dual value would.
    """

    def __init__(self, problem: Problem, x: Vector, y: Vector | None, sums: Sums) -> None:
        self.problem, self.x, self.y = problem, x, y
        self.primal, self.dual = problem._layout.sums(sums)
        self._pairings: dict[float, list[Pairing]] = {}

    @cached_property
    def image(self) -> Mix:
        """Kx."""
        return self.dual.image(Link(self.problem.K), whole(self.x)) if self.problem.K else []

    @cached_property
    def force(self) -> Mix:
        """−K*y − ∇E(x), which is a subgradient of G at a solution."""
        K = self.problem.K
        pull = self.primal.image(Link(K, adjoint=True), whole(self.y)) if K else []
        return times(-1.0, [*pull, *self._gradient]) or [Part(0.0, self.x)]

    @cached_property
    def _gradient(self) -> Mix:
        return whole(self.problem.E.gradient(self.x)) if self.problem.E else []

    @cached_property
    def _smooth(self) -> float:
        return self.primal.value(self.problem.E, whole(self.x)) if self.problem.E else 0.0

    @cached_property
    def objective(self) -> float:
        G, F = self.problem.G, self.problem.F
        if F and self.y is None:
            values = [self.primal.value(G, whole(self.x)), self.dual.value(F, self.image)]
        else:
            values = [pairing.value for pairing in self._paired(1.0)]
        return sum(values) + self._smooth

    @cached_property
    def norms(self) -> tuple[float, float]:
        """‖x‖ and ‖y‖."""
        y = self.dual.norm(whole(self.y)) if self.problem.F else 0.0
        return self.primal.norm(whole(self.x)), y

    @property
    def is_finite(self) -> bool:
        """Whether x and y are. Their products with anything show that too, and are at hand."""
        if not self.problem.E and math.isfinite(sum(p.product for p in self._paired(1.0))):
            return True
        return math.isfinite(sum(self.norms))

    def lagrangian(self) -> float:
        value = self.primal.value(self.problem.G, whole(self.x)) + self._smooth
        if self.problem.F:
            pairing = self._paired(1.0)[1]
            value += pairing.product - pairing.conjugate
        return value

    def gap(self) -> float:
        return _residual_sum(self._paired(1.0))

    def bound(self, radius: float | None = None, confined: ProxFunction | None = None) -> Bound:
        """The best bound on the objective's error from y or a multiple of it.

        Args:
            radius: A bound on a solution's norm.
            confined: G, restricted to a set that holds a solution.
        """
        E = self.problem.E
        bounds = [Bound(math.inf)]
        if not math.isfinite(self.objective):
            return bounds[0]
        if self.gap() < math.inf:
            bounds.append(self._bound(self._paired(1.0)))
        elif (scale := self._dual_scale()) < 1:
            # By convexity, E*(s∇E) ≤ sE*(∇E) + (1 − s)E*(0), and E*(0) = −inf E.
            excess = (1 - scale) * (self._smooth - self.primal.infimum(E, self.x)) if E else 0.0
            bounds.append(self._bound(self._paired(scale), excess, tends_to_zero=scale > 0))
        if radius is not None and self.norms[0] <= radius:
            bounds.append(self._bound([self._within(radius), *self._paired(1.0)[1:]]))
        if confined is not None:
            # x itself may be outside the set, so this residual may be negative.
            conjugate = self.primal.pairing(confined, whole(self.x), self.force).conjugate
            of_G, *of_F = self._paired(1.0)
            residual = of_G.value + conjugate - of_G.product + self.residual_of_F
            rounding = self._rounding([of_G._replace(conjugate=conjugate), *of_F])
            if residual < math.inf:
                bounds.append(Bound(max(residual, 0.0) + rounding, rounding, True))
        best = min(bounds, key=lambda bound: bound.gap)
        return best._replace(tends_to_zero=any(bound.tends_to_zero for bound in bounds))

    @cached_property
    def residual_of_F(self) -> float:
        """F's share of the gap; 0 if there is no F, and infinite if it is not known."""
        return _residual_sum(self._paired(1.0)[1:])

    def _dual_scale(self) -> float:
        """The multiple of y that is in both conjugates' domains. y may miss F's by rounding."""
        scale = self.primal.conjugate_scale(self.problem.G, self.force)
        if self.problem.F and self._paired(1.0)[1].conjugate == math.inf:
            scale = min(scale, self.dual.conjugate_scale(self.problem.F, whole(self.y)))
        return scale

    def _paired(self, scale: float) -> list[Pairing]:
        """G's and F's pairing at (x, scale·y)."""
        if scale not in self._pairings:
            G, F = self.problem.G, self.problem.F
            pairings = [self.primal.pairing(G, whole(self.x), times(scale, self.force))]
            if F:
                pairings.append(self.dual.pairing(F, self.image, [Part(scale, self.y)]))
            self._pairings[scale] = pairings
        return self._pairings[scale]

    def _within(self, radius: float) -> Pairing:
        """G's pairing if G is confined to a ball: its conjugate at v is ≤ G*(g) + R‖v − g‖."""
        G, force = self.problem.G, self.primal.norm(self.force)
        step = _LONG_STEP * radius / (force or 1.0)
        p = G.prox(evaluate([Part(1.0, self.x), *times(step, self.force)]), step)
        rest = [Part(1 / step, p), Part(-1 / step, self.x)]
        g = [*self.force, *times(-1.0, rest)]  # a subgradient at p, so G*(g) = ⟨g, p⟩ − G(p)
        conjugate = sum(self.primal.products(g, whole(p))) - self.primal.value(G, whole(p))
        conjugate += radius * self.primal.norm(rest)
        return self._paired(1.0)[0]._replace(conjugate=conjugate if G.has_exact_prox else math.inf)

    def _bound(
        self, pairings: list[Pairing], excess: float = 0.0, *, tends_to_zero: bool = True
    ) -> Bound:
        gap = _residual_sum(pairings) + max(excess, 0.0)
        if not gap < math.inf:
            return Bound(math.inf)
        rounding = self._rounding(pairings)
        return Bound(gap + rounding, rounding, tends_to_zero)

    def _rounding(self, pairings: list[Pairing]) -> float:
        """Values are summed in double precision; in single, Kx and K*y carry a relative error."""
        values = abs(self._smooth) + sum(abs(p.value) for p in pairings)
        conjugates = sum(abs(p.conjugate) for p in pairings)
        return epsilon(self.x) * values + widest_epsilon(self.x) * conjugates


def _residual_sum(pairings: list[Pairing]) -> float:
    residuals = [p.value + p.conjugate - p.product for p in pairings]
    return math.inf if any(map(math.isnan, residuals)) else sum(map(abs, residuals))
