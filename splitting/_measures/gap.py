"""True bounds on the objective's error, from y or a multiple of it."""

from __future__ import annotations

import math
from typing import NamedTuple

from splitting._core.arrays import epsilon, widest_epsilon
from splitting._problem.evaluation import Evaluation
from splitting.engine._reductions import Pairing, Part, evaluate, times, whole
from splitting.functions import ProxFunction

_PROJECTING_STEPS = 1e4  # a prox with so many natural steps all but projects onto dom G*


class Bound(NamedTuple):
    """A bound on the objective's error.

    Attributes:
        gap: The bound, with `rounding` included.
        rounding: What the precision leaves uncertain.
        tends_to_zero: False if the bound was had only by dropping y, and says little.
    """

    gap: float = math.inf
    rounding: float = 0.0
    tends_to_zero: bool = False


def plain_bound(at: Evaluation) -> Bound:
    """The gap at y itself."""
    return _bound(at, at.of_G, at.of_F)


def best_bound(at: Evaluation, radius: float | None, confined: ProxFunction | None) -> Bound:
    """The least gap that there is without a linear solve.

    Args:
        at: The problem at a point.
        radius: A bound on a solution's norm.
        confined: G, restricted to a set that holds a solution.
    """
    if not math.isfinite(at.objective):
        return Bound()
    bounds = [plain_bound(at) if at.gap < math.inf else _scaled_bound(at)]
    if radius is not None and at.norms[0] <= radius:
        bounds.append(_bound(at, _within(at, radius), at.of_F))
    if confined is not None:
        conjugate = at.primal.pairing(confined, whole(at.x), at.force).conjugate
        bounds.append(_bound(at, at.of_G._replace(conjugate=conjugate), at.of_F))
    return min(bounds)._replace(tends_to_zero=any(bound.tends_to_zero for bound in bounds))


def _scaled_bound(at: Evaluation) -> Bound:
    """At the multiple of y that is in both conjugates' domains. y may miss F's by rounding."""
    G, F, E = at.problem.G, at.problem.F, at.problem.E
    scale = at.primal.conjugate_scale(G, at.force)
    if F and at.of_F.conjugate == math.inf:
        scale = min(scale, at.dual.conjugate_scale(F, whole(at.y)))
    if not scale < 1:
        return Bound()
    of_G = at.primal.pairing(G, whole(at.x), times(scale, at.force))
    of_F = at.dual.pairing(F, at.image, [Part(scale, at.y)]) if F else at.of_F
    # By convexity, E*(s∇E) ≤ sE*(∇E) + (1 − s)E*(0), and E*(0) = −inf E.
    of_E = (1 - scale) * (at.of_E - at.primal.infimum(E, at.x)) if E else 0.0
    bound = _bound(at, of_G, of_F, max(of_E, 0.0))
    return bound._replace(tends_to_zero=bound.tends_to_zero and scale > 0)


def _within(at: Evaluation, radius: float) -> Pairing:
    """G's pairing if G is confined to a ball: its conjugate at v is ≤ G*(g) + R‖v − g‖."""
    G, sums = at.problem.G, at.primal
    step = _PROJECTING_STEPS * radius / (sums.norm(at.force) or 1.0)
    p = G.prox(evaluate([Part(1.0, at.x), *times(step, at.force)]), step)
    rest = [Part(1 / step, p), Part(-1 / step, at.x)]
    g = [*at.force, *times(-1.0, rest)]  # a subgradient at p, so G*(g) = ⟨g, p⟩ − G(p)
    conjugate = sum(sums.products(g, whole(p))) - sums.value(G, whole(p)) + radius * sums.norm(rest)
    return at.of_G._replace(conjugate=conjugate if G.has_exact_prox else math.inf)


def _bound(at: Evaluation, of_G: Pairing, of_F: Pairing, of_E: float = 0.0) -> Bound:
    gap = of_G.residual + of_F.residual + of_E
    if not gap < math.inf:
        return Bound()
    # The sums are in double precision, but Kx and K*y carry the relative error of x's.
    values = abs(at.of_E) + abs(of_G.value) + abs(of_F.value)
    cancelling = sum(abs(pairing.conjugate) + pairing.size for pairing in (of_G, of_F))
    rounding = epsilon(at.x) * values + widest_epsilon(at.x) * cancelling
    return Bound(gap + rounding, rounding, tends_to_zero=True)
