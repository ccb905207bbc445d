"""An estimate of a point's error, for problems whose duality gap is infinite or of no use.

Take any subgradient g of G near −K*y − ∇E(x), and let r be what the two differ by. Then

    objective − optimum ≤ (the Fenchel-Young residuals of G and F) + ⟨r, x̂ − x⟩.

Only the last term is unknown. It is priced as the cheapest change of the dual variables that takes
up r, which is one solve with Σ A* diag(w) A, and so does not depend on the basis chosen for x.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from splitting._core.arrays import epsilon, namespace, random_like, zeros_like
from splitting._core.blocks import Vector, assemble, blockwise, leaves
from splitting._linalg import System
from splitting._problem._verdict import mobility
from splitting._problem._verdict.entries import (
    larger,
    largest,
    moduli,
    probe_count,
    quotient,
    size_of_terms,
    smaller,
    wide,
)
from splitting._problem._verdict.restoration import Solver, restored_gap
from splitting._problem._verdict.terms import Term, smooth_summands
from splitting.engine._reductions import Sums, value
from splitting.functions._domain import nearest
from splitting.operators import LinearOperator

if TYPE_CHECKING:
    from splitting._problem._problem import Problem

_LENIENCY = 2.0  # of the factor 10 that the contract allows
FORGOTTEN = 1e-3  # an entry that tends to zero counts as this share of its peak
_IDLE = 1e-4  # the same for a dual entry, beside the others


class Past(NamedTuple):
    """What the run saw: an earlier x and y, and the largest modulus of each of their entries."""

    x: Vector
    y: Vector | None
    peak_x: Vector
    peak_y: Vector | None


class Appraisal:
    """The measures of one point, each computed when it is first needed, in double precision."""

    def __init__(self, problem: Problem, x: Vector, y: Vector | None, past: Past) -> None:
        self._layout, self._epsilon = problem._layout, epsilon(x)
        primal, dual = problem._layout.sums(Sums())
        self._x = x = wide(x)
        self._past = past
        self._G, smooth = smooth_summands(problem.G, problem.E)
        self.own = Term(self._G, None, x, primal, zeros_like(x))
        self.terms = [Term(h, A, x, primal) for h, A in smooth]
        if problem.F:
            self.terms.insert(0, Term(problem.F, problem.K, x, dual, self._feasible(problem, y)))
        self._all = [self.own, *self.terms]
        self._entries = sum(term.entries for term in self._all)
        self._probes = probe_count(self._entries)
        self._noise_share = 0.0
        self._system: tuple[System, Vector, Vector] | None = None

    def _feasible(self, problem: Problem, y: Vector) -> Vector:
        """y in double precision, where a projection in single precision may just miss its set."""
        if y is None or problem.F is None or epsilon(wide(y)) == epsilon(y):
            return y
        y, conjugate = wide(y), problem.F.conjugate
        return nearest(conjugate, y) if value(conjugate, y) == math.inf else y

    @cached_property
    def objective(self) -> float:
        """The objective, with each violated constraint's argument moved onto its set."""
        return sum(term.value for term in self._all)

    @cached_property
    def magnitude(self) -> float:
        """|objective|, or its likely size where a function has no value."""
        return abs(sum(t.likely_value(y) for t, y in zip(self._all, self._duals, strict=True)))

    @cached_property
    def violation(self) -> float:
        """The largest violation of a constraint, in its own units."""
        own = [largest(t.violation) for t in self._all if t.violation is not None]
        return self._layout.largest([max(own, default=0.0)])[0]

    @cached_property
    def effect_of_violations(self) -> float:
        """By how much the violations can move the objective: |y|·|violation|."""
        effect = 0.0
        for term in (term for term in self._all if term.violation is not None):
            slope = moduli(self._force if term is self.own else term.dual)
            if term is not self.own and not term.is_smooth and self._past.y is not None:
                slope = slope + moduli(term.dual - self._past.y)  # y may not have arrived yet
            effect += term.dot(slope, term.violation)
        return effect

    @cached_property
    def cost_of_mending(self) -> float:
        """How the objective changes when x moves to cancel F's violations, whatever y says."""
        if not self.terms or self.terms[0].violation is None:
            return 0.0
        F, x = self.terms[0], self.own.point
        # Rows and columns are brought to unit length, so that no unit steers the move.
        columns = size_of_terms(F.adjoint, zeros_like(F.violation) + 1.0, F.argument, self._probes)
        units = blockwise(lambda a: quotient(1.0, a), columns)
        rows = self._row_terms(F, units)
        miss = F.point - F.argument
        pull = miss * blockwise(lambda a: quotient(1.0, a * a), rows)
        push = F.adjoint(pull) * units
        if not (length := self.own.dot(push, push)):
            return 0.0
        move = push * units * (F.dot(miss, pull) / length)
        moved = [Term(t.function, t.operator, x + move, t.sums) for t in self._all]
        changes = [new.value - old.value for new, old in zip(moved, self._all, strict=True)]
        return abs(sum(change for change in changes if not math.isnan(change)))

    def infeasibility(self, tol: float) -> float:
        """The largest violation relative to its constraint's own terms, over the tolerance."""
        violated = [term for term in self._all if term.violation is not None]
        if not violated:
            return 0.0
        # An entry that has never been more than rounding error has no size of its own.
        sizes = self._sizes + 100 * epsilon(self._x) / tol * self.own.usual(self._sizes)
        worst = 0.0
        for term in violated:
            scales = self._row_terms(term, sizes) + moduli(term.point)
            for h, v, scale in zip(term.parts, leaves(term.violation), leaves(scales), strict=True):
                if h is None or h.coupled_axes != ():
                    scale = larger(scale, zeros_like(scale) + term.usual(scale))
                # Finding the nearest point also moves the entries inside, by next to nothing.
                is_real = v > epsilon(v) ** 2 * largest(v)
                ratios = namespace(v).where(is_real, quotient(v, scale, math.inf), 0.0)
                worst = max(worst, largest(ratios))
        return self._layout.largest([worst])[0] / (tol * _LENIENCY)

    def infimum(self) -> float:
        """The sum of the terms' least values, which bounds the optimum from below."""
        return sum(term.infimum() for term in self._all)

    @cached_property
    def resolution(self) -> float:
        """By how much the objective rises when the last digits of x change."""
        digits, spare = (100, 10) if self._epsilon < 1e-10 else (4, 2)
        # One large entry must not blur the others.
        limit = zeros_like(self._sizes) + 100 * self.own.middle(self._sizes)
        sizes, total = blockwise(smaller, self._sizes, limit), 0.0
        for term in self._all:
            noise = self._row_terms(term, sizes) * (digits * self._epsilon)
            draws = random_like(noise, np.random.default_rng(0))
            noise = noise * blockwise(lambda a: namespace(a).sign(a), draws)
            total += max(term.rise(noise), term.rise(-noise))
            total += digits * epsilon(self._x) * self._cancelling(term)
        return spare * total

    @cached_property
    def rounding(self) -> float:
        """What rounding leaves uncertain in the sums that are taken here."""
        rows = zip(self._all, self._duals, strict=True)
        sizes = moduli(self._x)
        terms = sum(
            t.dot(moduli(y), self._row_terms(t, sizes)) + self._cancelling(t) for t, y in rows
        )
        return epsilon(self._x) * terms

    def _cancelling(self, term: Term) -> float:
        """The size of the terms of a value, which may cancel."""
        parts = [value(h, term.point) for h, A in term.function.summands() if not A]
        sizes = [abs(term.value), *(abs(term.total(part)) for part in parts)]
        total = sum(size for size in sizes if size < math.inf)
        if isinstance(Q := term.function.quadratic_form(), LinearOperator):
            size = moduli(term.argument)
            total += term.dot(size, size_of_terms(Q.apply, size, term.argument, 1))
        return total

    @cached_property
    def _sizes(self) -> Vector:
        return larger(moduli(self._x), wide(self._past.peak_x) * FORGOTTEN)

    def shortfall(self, tol: float, reference: float, solver: Solver) -> float:
        """The estimated error over tol·reference, or a violation over its allowance if larger.

        The costly parts are computed only if the cheap ones pass.
        """
        allowed = _LENIENCY * tol * reference
        if not allowed > 0 or math.isinf(self.objective):
            return math.inf
        known = 2 * self.effect_of_violations + self._residual_of_F(reference)
        shortfall = max(known / allowed, self.infeasibility(tol))
        if shortfall <= 1:
            shortfall = max(shortfall, self.cost_of_mending / allowed)
        if not shortfall <= 1:
            return shortfall if shortfall > 1 else math.inf
        self._noise_share = min(100 * self._epsilon / tol, 0.1)
        budget = mobility.Budget(allowed / self._entries, reference / self._entries)
        system, diagonal = self._weighted(budget)
        g, of_G = self._subgradient(diagonal)
        r = self._force - g
        self._system = system, g, r
        known += of_G + self.rounding

        def total(square: float) -> float:
            # The root keeps the measure in proportion to r, so that it extrapolates.
            price = square / (2 * allowed)
            ratio = known / allowed + (math.sqrt(price) if price > 1 else price)
            return max(ratio, shortfall) if square >= 0 and not math.isnan(ratio) else math.inf

        # One step of steepest descent bounds the price from below.
        z = blockwise(quotient, r, diagonal)
        along, bent = self.own.dot(r, z), self.own.dot(z, system.apply(z))
        least = total(along**2 / bent if bent > 0 else math.inf if along else 0.0)
        if least > 1 or not along or self._layout.ranks > 1:
            return least
        ridge = (10 * epsilon(self._x) / tol) ** 2
        return max(least, total(abs(self.own.dot(r, solver(system, r, ridge=ridge)(r)))))

    def restored_gap(self, tol: float, reference: float, solver: Solver) -> float:
        """A true bound on the error, from dual variables that take up r, or else ∞."""
        if any(term.violation is not None for term in self.terms) or self._layout.ranks > 1:
            return math.inf
        if self.own.violation is not None and self.infeasibility(self._epsilon) > 16:
            return math.inf
        if not (reference > 0 and math.isfinite(self.objective)):
            return math.inf
        if self._system is None:
            budget = mobility.Budget(tol * reference / self._entries, reference / self._entries)
            system, diagonal = self._weighted(budget)
            g = self._subgradient(diagonal)[0]
            self._system = system, g, self._force - g
        sizes = self._column_terms + moduli(self._system[1])
        gap = restored_gap(self.own, self.terms, *self._system, solver, sizes)
        return gap + self.rounding if gap < math.inf else math.inf

    @cached_property
    def _force(self) -> Vector:
        """−Σ A*y, which is a subgradient of G at a solution."""
        return -sum((term.adjoint(term.dual) for term in self.terms), zeros_like(self._x))

    @property
    def _duals(self) -> list[Vector]:
        return [self._force, *(term.dual for term in self.terms)]

    @cached_property
    def _travel(self) -> Vector:
        return self._x - self._past.x

    @cached_property
    def _column_terms(self) -> Vector:
        """The size of the terms of each entry of the force."""
        total = zeros_like(moduli(self._x))
        for term in self.terms:
            sizes = moduli(term.dual)
            if not term.is_smooth:
                # A dual entry that has fallen to zero keeps the rounding errors of its past.
                seen = larger(sizes, wide(self._past.peak_y))
                seen = seen + term.usual(seen)
                now = blockwise(smaller, seen, blockwise(term.typical, sizes))
                sizes = sizes + seen * self._noise_share + now * _IDLE
            if term.operator is not None:
                sizes = size_of_terms(term.adjoint, sizes, term.dual, self._probes)
            total = total + sizes
        return total

    def _row_terms(self, term: Term, sizes: Vector) -> Vector:
        if term.operator is None:
            return sizes
        return size_of_terms(term.apply, sizes, self._x, self._probes)

    def _residual_of_F(self, reference: float) -> float:
        """F's Fenchel-Young residual. With no conjugate, y gives way to a subgradient beside it."""
        if not self.terms or self.terms[0].is_smooth:
            return 0.0
        term = self.terms[0]
        F, w, y = term.function, term.point, term.dual
        conjugate = term.total(value(F.conjugate, y))
        if math.isfinite(conjugate):
            return abs(term.value + conjugate - term.dot(w, y))
        # This step is long: a change of y by its own size would cost a thousand objectives.
        step = 1e3 * reference / (term.dot(y, y) or 1.0)
        p = F.prox(w + y * step, step)
        term.dual = y + (w - p) / step
        return term.residual(term.dual, p)

    def _weighted(self, budget: mobility.Budget) -> tuple[System, Vector]:
        """The system that prices a change of the dual variables, and its diagonal."""
        x, force, travel = self._x, self._force, moduli(self._travel)
        size = math.sqrt(self.own.dot(travel, travel) or self.own.dot(x, x)) or 1.0
        self._first_step = size / (math.sqrt(self.own.dot(force, force)) or size)
        self.own.dual = self._G.conjugate_prox(force + x / self._first_step, 1 / self._first_step)
        lengths = None
        if not all(term.function.is_finite for term in self._all):
            terms = self._column_terms + moduli(self.own.dual)
            lengths = larger(travel, blockwise(lambda m: quotient(budget.objective, m), terms))
        grams, forms, diagonal = [], [], zeros_like(travel)
        for term in self._all:
            way = moduli(term.apply(self._travel))
            is_free = lengths is None or term.function.is_finite
            w = mobility.weights(
                term, way, None if is_free else self._row_terms(term, lengths), budget
            )
            grams.append((term.operator, w))
            if term.operator is not None:
                roots = blockwise(lambda a: a**0.5, w)
                roots = size_of_terms(term.adjoint, roots, term.dual, self._probes)
                w = roots * roots
            diagonal = diagonal + w
            if (Q := mobility.form(term, way)) is not None:
                forms.append(Q)
                diagonal = diagonal + System(tuple(x.shape), [], [Q]).diagonal(x)
        return System(tuple(x.shape), grams, forms), diagonal

    def _subgradient(self, diagonal: Vector) -> tuple[Vector, float]:
        """The subgradient of G that takes up most of the force, and its Fenchel-Young residual."""
        own, x, steps = self.own, self.own.point, list[Any]()
        for h, d in zip(own.parts, leaves(diagonal), strict=True):
            by_entry = h is not None and h.coupled_axes == ()
            mean = largest(own.typical(d if h else leaves(diagonal)[0]))
            steps.append(
                quotient(1.0, d, self._first_step)
                if by_entry
                else 1 / (mean or 1 / self._first_step)
            )
        step = steps[0] if None in own.parts else assemble(tuple(x.shape), steps)
        p = self._G.prox(x + self._force * step, step)
        g = self._G.conjugate_prox(self._force + x / step, _inverse(step))
        return g, own.residual(g, p)


def _inverse(step: Any) -> Any:
    return type(step)(map(_inverse, step)) if isinstance(step, tuple) else 1 / step
