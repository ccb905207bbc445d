"""A bound on what the estimate cannot see: error in directions in which x has not begun to move.

Take a subgradient g of G near the force −K*y − ∇E(x), and let r be what the two differ by. Then

    objective − optimum ≤ (the Fenchel-Young residuals of G and F) + ⟨r, x̂ − x⟩.

Any change δ of the dual variables that takes up r turns the last term into Σ⟨δ, Ax̂ − Ax⟩, which
does not depend on the basis chosen for x. `mobility` prices a change at Σ δ²/2w. The cheapest one
costs ½⟨r, H⁻¹r⟩, for H = Σ A* diag(w) A. The price is that, or its linear cost if that is more.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

from splitting._core.arrays import epsilon, like, zeros_like
from splitting._core.blocks import Array, Vector, assemble, blockwise, leaves
from splitting._linalg import System
from splitting._measures import mobility
from splitting._measures.entries import larger, largest, moduli, quotient, smaller
from splitting._measures.solver import Methods, Solver
from splitting._measures.terms import Term, Terms
from splitting.engine._reductions import fenchel_young

_IDLE = 1e-4  # a dual entry that is zero counts as this share of the others
ACCURACY = 1e-5  # of a solve: a price needs few digits, and a restored gap refines its own


class Pricing:
    """The system H at one point, for a given error that is allowed.

    Attributes:
        subgradient: g.
        residual: r.
        known: The Fenchel-Young residuals of G and F.
    """

    def __init__(self, terms: Terms, travel: Vector, allowed: float) -> None:
        self.terms, self._allowed = terms, allowed
        own, G, x, force = terms.own, terms.own.function, terms.own.point, terms.force
        size = math.sqrt(own.dot(travel, travel) or own.dot(x, x)) or 1.0
        first_step = size / (math.sqrt(own.dot(force, force)) or size)
        self._slope_of_G = G.conjugate_prox(force + x / first_step, 1 / first_step)
        entries = sum(term.entries for term in terms.all)
        self._share = mobility.Share(allowed / entries, terms.magnitude / entries)
        self._ways = {term: moduli(term.apply(travel)) for term in terms.all}
        self._rooms: dict[Term, Vector] = {}
        self.system = self._weighted()
        self._diagonal = self.system.diagonal(moduli(x))
        step = self._steps(first_step)
        self.subgradient = G.conjugate_prox(force + x / step, _reciprocal(step))
        self.residual = force - self.subgradient
        of_G = fenchel_young(G, x, G.prox(x + force * step, step), self.subgradient)
        self.known = own.total(of_G) + terms.residual_of_F

    def price(self, limit: float, methods: Methods, goes_on: Callable[[int], bool]) -> float:
        """An upper bound on ½⟨r, H⁻¹r⟩ if there is one within the limit, and else a larger number.

        `goes_on(k)` says whether iteration k may be taken.
        """
        r, upper = self.residual, math.inf
        for k, (lower, upper, z) in enumerate(self._brackets(), start=1):
            if not lower <= limit:
                return lower
            if upper <= limit:
                return max(upper, self._linear_cost(z))
            if not goes_on(k):
                break
            # Factors are bought once the iterations have cost a good part of their price.
            may_buy = k > 1 and k.bit_count() == 1
            if may_buy and (inverse := self.inverse(self.system, Solver(methods, k))):
                solution = inverse(r)
                return max(abs(self.terms.own.dot(r, solution)) / 2, self._linear_cost(solution))
        return upper

    def _linear_cost(self, z: Vector) -> float:
        """That of the changes wAz, where G also takes up what they leave of r."""
        terms = self.terms
        changes = [t.apply(z) * w for t, (_, w) in zip(terms.all, self.system.grams, strict=True)]
        taken = [t.adjoint(change) for t, change in zip(terms.others, changes[1:], strict=True)]
        changes[0] = self.residual - sum(taken + [Q.apply(z) for Q in self.system.forms], 0 * z)
        duals = [self.subgradient, *(term.dual for term in terms.others)]
        rows = zip(terms.all, duals, changes, strict=True)
        return max(
            mobility.linear_cost(term, y, change, partial(self._room, term), terms.magnitude)
            for term, y, change in rows
        )

    def inverse(self, system: System, solver: Solver) -> Callable[[Vector], Vector] | None:
        """That of H or a system like it, by a direct method, if one can be afforded."""
        method = solver.direct(system, self.residual) if self.terms.layout.ranks == 1 else None
        return method.solver(system, ridge=self._ridge, tol=ACCURACY) if method else None

    def with_free_kinks(self) -> tuple[System, Vector]:
        """H if G's slope changes freely in a kink and hardly elsewhere; and which x are off them.

        That holds for a small change only, so the result is a candidate, and bounds nothing.
        """
        rounding, (_, *others) = 100 * epsilon(self.residual), self.system.grams
        is_loose = blockwise(
            lambda r, force: abs(r) > rounding * abs(force), self.residual, self.terms.force
        )

        def freed(w: Array, is_loose: Array, diagonal: Array) -> Array:
            return w + diagonal * like(~is_loose, diagonal) / _IDLE

        w = blockwise(freed, self._weights(self.terms.own, 0.0), is_loose, self._diagonal)
        return self.system._replace(grams=[(None, w), *others]), is_loose

    @property
    def _ridge(self) -> float:
        """The share of H's diagonal at which r's rounding errors would use up the allowance."""
        return (50 * epsilon(self.residual) * self.terms.magnitude / self._allowed) ** 2

    def _brackets(self) -> Iterator[tuple[float, float, Vector]]:
        """Ever closer bounds on the price, and guesses at H⁻¹r, by conjugate gradients.

        The iteration rises to the price from below, which proves nothing. But G's own weights, or
        at worst the ridge, can take up what it leaves of r, and that gives a bound from above.
        """
        dot, ridge = self.terms.own.dot, self._diagonal * self._ridge
        least = self.system.grams[0][1] + ridge
        r, direction, previous, lower = self.residual, zeros_like(self.residual), math.inf, 0.0
        solution = direction
        while True:
            sizes = moduli(r)
            rest = dot(sizes, blockwise(lambda a, b: quotient(a, b + 1e-300), sizes, least))
            yield lower, lower + rest / 2, solution
            z = blockwise(quotient, r, self._diagonal)
            current = dot(r, z)
            direction = z + direction * (current / previous)
            image = self.system.apply(direction) + direction * ridge
            if not (curvature := dot(direction, image)) > 0:
                return
            solution = solution + direction * (current / curvature)
            r, previous = r - image * (current / curvature), current
            lower += current**2 / curvature / 2

    @cached_property
    def column_terms(self) -> Vector:
        """The size of the terms of each entry of the force."""
        total = zeros_like(moduli(self.terms.x))
        for term in self.terms.others:
            sizes = moduli(term.dual)
            if not term.is_smooth:
                others = blockwise(
                    smaller, sizes + term.usual(sizes), blockwise(term.typical, sizes)
                )
                sizes = sizes + others * _IDLE
            total = total + term.column_terms(sizes)
        return total

    def _weighted(self) -> System:
        terms = self.terms.all
        grams = [(term.operator, self._weights(term, mobility.SECANT_SHARE)) for term in terms]
        forms = [mobility.form(term, self._ways[term]) for term in terms]
        return System(tuple(self.terms.x.shape), grams, [Q for Q in forms if Q])

    def _weights(self, term: Term, secant: float) -> Vector:
        y = self._slope_of_G if term is self.terms.own else term.dual
        room = partial(self._room, term)
        return mobility.weights(term, y, self._ways[term], room, self._share, secant)

    def _room(self, term: Term) -> Vector:
        if term not in self._rooms:
            self._rooms[term] = term.row_terms(self._lengths)
        return self._rooms[term]

    @cached_property
    def _lengths(self) -> Vector:
        """How far each entry of x can be expected to move."""
        slopes = self.column_terms + moduli(self._slope_of_G)
        lengths = blockwise(lambda a: quotient(self._share.objective, a), slopes)
        return larger(self._ways[self.terms.own], lengths)

    def _steps(self, otherwise: float) -> Any:
        """Steps for G's prox, with which it takes up as much of the force as is cheapest."""
        own, steps = self.terms.own, list[Any]()
        for h, d in zip(own.parts, leaves(self._diagonal), strict=True):
            if h is not None and h.coupled_axes == ():
                steps.append(quotient(1.0, d, otherwise))
            else:
                steps.append(1 / (largest(own.typical(d)) or 1 / otherwise))
        return steps[0] if None in own.parts else assemble(tuple(own.argument.shape), steps)


def _reciprocal(step: Any) -> Any:
    return type(step)(map(_reciprocal, step)) if isinstance(step, tuple) else 1 / step
