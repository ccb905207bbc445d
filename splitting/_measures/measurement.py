"""The measures of one point: pure functions of the problem, that point and an earlier one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from splitting._core.arrays import SINGLE_FROM, epsilon, slack, widen, widest_epsilon
from splitting._core.blocks import Vector, blockwise
from splitting._measures import constraints, rays, rounding
from splitting._measures.entries import largest, moduli, wide
from splitting._measures.gap import Bound, best_bound, plain_bound
from splitting._measures.gauge import Gauge
from splitting._measures.grid_guard import GridPricing, Sharing
from splitting._measures.guard import Pricing
from splitting._measures.points import (
    Point,
    as_returned,
    cast,
    in_double,
    without_vanishing_entries,
)
from splitting._measures.restoration import restored_gap
from splitting._measures.route import Route
from splitting._measures.solver import Solver
from splitting._measures.terms import Terms
from splitting._problem.evaluation import Evaluation
from splitting.engine._reductions import Part, Sums, times, whole

_PRODUCTS_A_STEP = 10  # that the guard may spend on conjugate gradients, beside a first 300
_MOST_PRODUCTS = 1000  # for a restored gap that the user has asked for
_FEW_DIGITS = 32  # in units of x's last place, which a run's own rounding mostly keeps within
_CHEAP_SHARINGS: tuple[Sharing, ...] = ("evenly", "none")


class Landmark(NamedTuple):
    """An earlier iterate, and the steps that led to it. y is kept only where it is needed."""

    steps: int
    x: Vector
    y: Vector | None


@dataclass(frozen=True, eq=False)
class Measurement:
    """Each measure is taken when it is first read, and the point must stand still until then.

    Errors are in the objective's units.

    Attributes:
        steps: How many led to the point since the checks began to count.
        iteration: All steps so far, to whose cost the linear solves keep in proportion.
        may_go_on: Asked during a long computation, which on False gives up and errs upward.
        in_single: The same point's measurement in single precision, if its guard was found there.
            Only the objective is then taken again, and its change adds to the errors.
        is_wide: Whether a point in single precision is measured in double. A small one always is.
    """

    gauge: Gauge
    point: Point
    steps: int
    iteration: int
    earlier: Landmark
    sums: Sums
    may_go_on: Callable[[], bool] = lambda: True
    in_single: Measurement | None = None
    is_wide: bool = False
    _guards: dict[tuple[Sharing, bool], float | None] = field(default_factory=dict, init=False)

    @cached_property
    def precision(self) -> float:
        return epsilon(self.point[0])

    @property
    def as_returned(self) -> Measurement:
        """The measurement of the point in the data's precision."""
        return self if self.gauge.precision == self.precision else self._in_the_datas_precision

    @cached_property
    def _in_the_datas_precision(self) -> Measurement:
        gauge = self.gauge
        point = as_returned(gauge.problem, self.point, gauge.template, self.sums)
        is_known = gauge.precision < self.precision and any(self._guards.values())
        is_known = is_known and not self.violation and self.bound.gap == math.inf
        return replace(self, point=point, in_single=self if is_known else None)

    def resolving(self, tol: float) -> Measurement:
        """The measurement in double, if Kx in single can hide tol's worth at a kink or a wall."""
        x = self._at.x
        is_coarse = epsilon(x) > SINGLE_FROM and self.gauge.has_kinks_off_the_origin
        if is_coarse and not slack(x) * self._at.of_F.size <= tol * self.magnitude:
            return replace(self, is_wide=True)
        return self

    @cached_property
    def without_vanishing_entries(self) -> Measurement:
        """The measurement with zeros for the entries of x that their travel cannot tell from 0."""
        x, y = self.point
        return replace(
            self,
            point=(without_vanishing_entries(self.gauge.problem, x, self.earlier.x), y),
            in_single=None,
        )

    @property
    def is_finite(self) -> bool:
        return self._at.is_finite

    @property
    def norms(self) -> tuple[float, float]:
        return self._at.norms

    @property
    def objective(self) -> float:
        """With each violated constraint's argument moved onto its set."""
        return self._terms.objective if self._at.objective == math.inf else self._at.objective

    @property
    def magnitude(self) -> float:
        """|objective|, or its likely size where a function has no value."""
        return self._terms.magnitude if math.isnan(self.objective) else abs(self.objective)

    @cached_property
    def violation(self) -> float:
        """The largest violation of a constraint, in its own units."""
        return 0.0 if self._at.objective < math.inf else constraints.largest_violation(self._terms)

    def relative_violation(self, tol: float) -> float:
        return constraints.relative_violation(self._terms, tol) if self.violation else 0.0

    @cached_property
    def cost_of_feasibility(self) -> float:
        return constraints.cost_of_feasibility(self._terms) if self.violation else 0.0

    @cached_property
    def bound(self) -> Bound:
        """The least duality gap that is to be had without a linear solve."""
        gauge, at = self.gauge, self._at
        if self.in_single or not gauge.problem._is_convex:
            return Bound()
        if not gauge.seeks_a_gap:
            return plain_bound(at)
        if at.problem is not gauge.problem:
            at = Evaluation(gauge.problem, at.x, at.y, self.sums)
        return best_bound(at, gauge.radius, gauge.confined)

    @cached_property
    def proven_gap(self) -> float:
        """The same, with what the operators' own rounding may hide."""
        is_exact = not self.gauge.has_long_sums or self.bound.gap == math.inf
        return self.bound.gap + (0.0 if is_exact else rounding.rounding_of_sums(self._terms))

    def restored_gap(self, allowed: float, *, may_iterate: bool) -> float:
        """A true gap from a linear solve, or else ∞."""
        if self.violation or self.gauge.problem._layout.ranks > 1 or not self.magnitude > 0:
            return math.inf
        pricing = self._pricing(allowed)
        solver = Solver(self.gauge.methods, _MOST_PRODUCTS) if may_iterate else self._solver
        gap = restored_gap(pricing, solver, may_iterate=may_iterate)
        return gap + rounding.rounding_of_sums(self._wide_terms) if gap < math.inf else gap

    @cached_property
    def estimate(self) -> float:
        """FY_F + FY_G + Σ|r||w|, where the travel w stands in for the way that is left."""
        if single := self.in_single:
            return single.estimate + abs(self.objective - single.objective)
        at, x, known = self._at, self._at.x, self._at.of_F.residual
        if not self.steps and at.of_F.conjugate == math.inf:
            return math.inf  # y is another problem's, and no step has shown what that changes
        if known < math.inf and at.objective < math.inf:
            force = at.force
        else:
            terms = self._terms
            x, force, known = terms.own.point, [Part(1.0, terms.force)], terms.residual_of_F
            known += 2 * constraints.effect_of_violations(terms, self._earlier.y)
        if self.gauge.has_kinks_off_the_origin:  # there the last digit of Kx counts in full
            known += widest_epsilon(x) * at.of_F.size
        found = at.primal.stationarity(at.problem.G, x, force, self._earlier.x)
        # The travel is to be that of half the steps.
        stretch = max(self.steps / 2 / max(self.steps - self.earlier.steps, 1), 1.0)
        estimate = known + found.fenchel_young + stretch * found.travel_cost
        return estimate if estimate < math.inf else math.inf

    def guard_on_a_grid(self, allowed: float) -> float | None:
        """`guard` for the price of a transform, and less tight; None without a route for it."""
        bounds = []
        for past_G, sharing in itertools.product((False, True), _CHEAP_SHARINGS):
            if (bound := self._on_a_grid(sharing, past_G=past_G)) is not None:
                bounds.append(bound)
                if bound <= allowed:
                    break
        return min(bounds, default=None)

    def guard_by_tiles(self) -> float:
        """The same, tighter in the data's gaps, for the price of some hundred steps; or else ∞."""
        bound = self._on_a_grid("by tiles", past_G=bool(self.gauge.route_past_G))
        return math.inf if bound is None else bound

    def _on_a_grid(self, sharing: Sharing, *, past_G: bool) -> float | None:
        source = self.in_single or self
        route = self.gauge.route_past_G if past_G else self.gauge.route
        if (sharing, past_G) not in source._guards:
            source._guards[sharing, past_G] = source._bound_on_a_grid(route, sharing)
        return source._guards[sharing, past_G]

    def _bound_on_a_grid(self, route: Route | None, sharing: Sharing) -> float | None:
        at = self._at
        if route is None or not self.magnitude > 0:
            return None
        known = at.of_F.residual
        if not (known < math.inf and at.objective < math.inf):
            terms, known = self._terms, self._terms.residual_of_F
            at = Evaluation(at.problem, terms.own.point, terms.others[0].dual, self.sums)
        if self.gauge.may_round_past_a_kink:
            known = max(known, self._wide_terms.residual_of_F)
        pricing = GridPricing(at, self.sums, route, route.share * self.magnitude)
        if at.problem._layout.largest([float(not pricing.offers(sharing))])[0]:
            return None
        self.sums.make_room()
        # Without any travel, rounding would hide a small r.
        earlier = self._earlier.x if self.steps else at.x * (1 + math.sqrt(self.precision))
        found = at.primal.stationarity(at.problem.G, at.x, at.force, earlier, keep=True)
        own = pricing.price(found.residual, sharing)
        (price,) = at.primal.totals([math.nan if own is None else own])
        return None if math.isnan(price) else known + found.fenchel_young + price

    def guard(self, allowed: float) -> float:
        """A bound on the error that rests on no travel, if there is one within what is allowed."""
        if not (allowed > 0 and self.magnitude > 0):
            return math.inf
        pricing = self._pricing(allowed)
        known = pricing.known + rounding.rounding_of_sums(self._wide_terms)
        most = 300 + _PRODUCTS_A_STEP * self.iteration
        price = pricing.price(
            allowed - known, self.gauge.methods, lambda k: k < most and self.may_go_on()
        )
        return known + price if known + price < math.inf else math.inf

    @cached_property
    def resolution(self) -> rounding.Resolution:
        return rounding.resolution(self._terms, self.precision)

    @cached_property
    def is_explained_by_rounding(self) -> bool:
        """Whether the last digits of x account for the objective."""
        if not self.gauge.is_small:  # one value mostly refutes it, in far less memory
            at = self._at
            moved = Evaluation(at.problem, rounding.jittered(at.x, self.precision), None, self.sums)
            if abs(moved.objective - self.objective) < self.magnitude / 100:
                return False
        return self.magnitude <= self.resolution.explained

    @cached_property
    def is_explained_by_few_digits(self) -> bool:
        """The same, without the room that double precision leaves for the steps' own rounding."""
        resolution = rounding.resolution(self._terms, self.precision, _FEW_DIGITS)
        return self.magnitude <= resolution.explained

    @cached_property
    def relative_spread(self) -> float:
        return rounding.relative_spread(self._terms)

    @cached_property
    def infimum(self) -> float:
        """The sum of the terms' least values, which bounds the optimum from below."""
        return sum(term.infimum() for term in self._terms.all)

    @property
    def is_bounded_below(self) -> bool:
        """The conjugates at zero mostly show it, and need no memory."""
        at, problem = self._at, self._at.problem
        total = at.primal.pairing(problem.G, whole(at.x), times(0.0, at.force)).conjugate
        if problem.F:
            total += at.dual.pairing(problem.F, at.image, [Part(0.0, at.y)]).conjugate
        if problem.E:
            total -= at.primal.infimum(problem.E, at.x)
        return total < math.inf or self.infimum > -math.inf

    @cached_property
    def travels(self) -> tuple[float, float]:
        """How far x and y are from the earlier point, beside their norms; 0 if y was not kept."""
        at, (_, old_x, old_y) = self._at, self._earlier
        x = at.primal.norm([Part(1.0, at.x), Part(-1.0, old_x)])
        y = 0.0 if old_y is None else at.dual.norm([Part(1.0, at.y), Part(-1.0, old_y)])
        return x and x / (at.norms[0] or x), y and y / (at.norms[1] or y)

    def has_a_moving_entry(self, share: float) -> bool:
        """Whether an entry of x has travelled more than this share of its size."""
        x = moduli(self._at.x)
        excess = largest(moduli(self._at.x - self._earlier.x) - x * share)
        is_moving = excess > 100 * self.precision * largest(x)
        return bool(self.gauge.problem._layout.largest([float(is_moving)])[0])

    def proves_infeasible(self) -> bool:
        """Whether the direction in which y travels is a ray that separates the constraints."""
        problem = self.gauge.problem
        if self._earlier.y is None or problem._layout.ranks > 1 or not problem._is_convex:
            return False
        direction = wide(self._at.y) - wide(self._earlier.y)
        return rays.is_infeasible(self._wide_terms, direction, self._travel, self._solver)

    def has_a_falling_ray(self) -> bool:
        """Whether the objective falls without end in the direction in which x travels."""
        return rays.is_unbounded(self._wide_terms, self._travel, self._solver)

    @property
    def _travel(self) -> Vector:
        x = self._wide_terms.x
        return x - cast((self._earlier.x, None), x)[0]

    @cached_property
    def _at(self) -> Evaluation:
        gauge, point = self.gauge, self.point
        if gauge.has_long_sums and not gauge.is_small:  # the sums will store arrays
            self.sums.make_room()
        if (gauge.is_small or self.is_wide) and epsilon(wide(point[0])) < self.precision:
            point = in_double(gauge.problem, point, self.sums)
        return Evaluation(gauge.by_gradient, *point, self.sums, pairs=not self.in_single)

    @cached_property
    def _earlier(self) -> Landmark:
        steps, *point = self.earlier
        return Landmark(steps, *cast((point[0], point[1]), self._at.x))

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self._at.problem, self._at.x, self._at.y)

    @cached_property
    def _wide_terms(self) -> Terms:
        """In double precision, unless a piece on another library's arrays may insist on a dtype."""
        at = self._at
        x = blockwise(widen, at.x) if self.gauge.is_tested else wide(at.x)
        if epsilon(x) == epsilon(at.x):
            return self._terms
        return Terms(at.problem, *in_double(at.problem, (at.x, at.y), self.sums))

    @property
    def _solver(self) -> Solver:
        return Solver(self.gauge.methods, max(8, self.iteration // 10))

    def _pricing(self, allowed: float) -> Pricing:
        known: dict[float, Pricing] = vars(self).setdefault("_pricings", {})
        if allowed not in known:
            known[allowed] = Pricing(self._wide_terms, self._travel, allowed)
        return known[allowed]
