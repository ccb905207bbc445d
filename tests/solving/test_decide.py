"""The policy of a solve, on made-up records: no step is taken, and nothing is measured."""

import copy
import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from splitting import Problem, Status
from splitting._measures import Landmark
from splitting._measures.gap import Bound
from splitting._measures.rounding import Resolution
from splitting._solving.checks import Check, Situation
from splitting._solving.criteria import Certified
from splitting._solving.decide import Goal, decide, first_check
from splitting.functions import L1, Box, Denoiser, SquaredL2
from splitting.stopping import Gap, TimeLimit

TOL = 1e-4
SINGLE, DOUBLE = (float(np.finfo(dtype).eps) for dtype in (np.float32, np.float64))
CONVEX = Problem(L1(), Box(0, 1), np.eye(2))
NOT_CONVEX = Problem(Denoiser(lambda x, strength: x), E=SquaredL2())
CERTIFIED = Certified(TOL)


@dataclass(frozen=True)
class MadeUp:
    """Stands for a `Measurement` of a large problem. The objective is 1, so errors are relative."""

    steps: int = 400
    objective: float = 1.0
    gap: float = math.inf
    estimate: float = 1e-2
    guarded: float = 0.0
    on_a_grid: float | None = None
    violation: float = 0.0
    cost_of_feasibility: float = 0.0
    travels: tuple = (1e-2, 1e-2)
    precision: float = DOUBLE
    data_precision: float = DOUBLE
    resolution: Resolution = Resolution(1e-14, 1e-14)  # noqa: RUF009
    relative_spread: float = 1.0
    is_explained_by_few_digits: bool = True
    has_sure_gap: bool = False
    separates: bool = False
    falls: bool = False
    problem: Problem = CONVEX
    returned: object = None
    infimum: float = -math.inf

    is_bounded_below = False
    is_explained_by_rounding = property(lambda self: self.magnitude <= self.resolution.explained)
    iteration = property(lambda self: self.steps)
    magnitude = property(lambda self: abs(self.objective))
    bound = property(lambda self: Bound(self.gap, 0.0, self.gap < math.inf))
    proven_gap = property(lambda self: self.gap)
    earlier = property(lambda self: Landmark(self.steps // 2, 0, 0))
    as_returned = property(lambda self: self.returned or self)
    without_vanishing_entries = property(lambda self: self)

    @property
    def gauge(self):
        facts = {"is_small": False, "is_tested": True, "has_sure_gap": self.has_sure_gap}
        facts |= {"route": self.on_a_grid, "has_long_sums": True}
        facts |= {"needs_only_the_gap": self.has_sure_gap}
        return SimpleNamespace(problem=self.problem, precision=self.data_precision, **facts)

    def resolving(self, tol):
        return self

    def guard_on_a_grid(self, allowed):
        return self.on_a_grid

    def guard(self, allowed):
        return self.guarded

    def restored_gap(self, allowed, may_iterate):
        return math.inf

    def relative_violation(self, tol):
        return self.violation

    def proves_infeasible(self):
        return self.separates

    def has_a_falling_ray(self):
        return self.falls


def check(steps, excess, objective=1.0, **others):
    best = {"best_excess": excess, "best_at": steps, "peak": abs(objective)}
    return Check(steps, objective, excess=excess, **best | others)


FALLING = check(200, 1e4, violation=1.0), check(300, 1e3, violation=1.0)
LEVEL = check(200, 50.0, 2.0), check(300, 50.0, 1.5)


def decided(now, past=FALLING, *, stop=CERTIFIED, every=None, may_widen=True, last=False, origin=0):
    return decide(Situation(now, past, 1.0, last, None), Goal(stop, every, 3, may_widen), origin)


def status(*arguments, **options):
    ending = decided(*arguments, **options).ending
    return ending and (ending.certificate or ending.status)


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ({"gap": 0.9 * TOL, "has_sure_gap": True}, "gap"),
        ({"gap": 1.1 * TOL, "has_sure_gap": True, "estimate": 0.0}, None),
        ({"gap": 0.9 * TOL, "estimate": TOL}, "gap"),
        ({"estimate": 1.9 * TOL, "guarded": 4.9 * TOL}, "residual"),
        ({"estimate": 2.1 * TOL}, None),
        ({"estimate": math.nan}, None),
        ({"estimate": 0.0, "guarded": 5.1 * TOL}, None),
        ({"estimate": 0.0, "guarded": math.inf}, None),
        ({"estimate": 0.0, "guarded": math.nan}, None),
        ({"estimate": 0.0, "guarded": math.inf, "gap": 4.9 * TOL}, "residual"),
        ({"estimate": 0.0, "violation": 1.9 * TOL}, "residual"),
        ({"estimate": 0.0, "violation": 2.1 * TOL}, None),
        ({"estimate": 0.0, "violation": TOL, "cost_of_feasibility": 2.1 * TOL}, None),
        ({"estimate": 0.0, "violation": TOL, "separates": True}, Status.INFEASIBLE),
    ],
    ids=str,
)
@pytest.mark.parametrize("unit", [1.0, -1e-9, 1e12])
def test_the_stopping_tests_of_the_manual(numbers, expected, unit):
    now = MadeUp(**numbers)
    errors = ["gap", "estimate", "guarded", "cost_of_feasibility"]
    now = replace(now, objective=unit, **{name: abs(unit) * getattr(now, name) for name in errors})
    past = [earlier._replace(objective=unit, peak=abs(unit)) for earlier in FALLING]
    assert status(now, past) == expected


def test_a_violation_that_does_not_fall_is_not_accepted():
    past = [earlier._replace(violation=TOL) for earlier in FALLING]
    assert status(MadeUp(estimate=0.0, violation=TOL), past) is None


def test_a_gap_that_is_asked_for_has_no_substitute():
    assert status(MadeUp(estimate=0.0), stop=Gap(TOL)) is None


@pytest.mark.parametrize(
    ("spread", "few", "expected"), [(1.0, False, "gap"), (1e-3, False, None), (1e-3, True, "gap")]
)
def test_far_from_the_origin_only_a_few_digits_may_explain_a_zero(spread, few, expected):
    facts = {"relative_spread": spread, "is_explained_by_few_digits": few}
    now = MadeUp(objective=1e-15, gap=1e-15, has_sure_gap=True, **facts)
    assert status(now, [check(300, 1e3, 1e-12, peak=1.0)]) == expected


def test_the_last_step_ends_the_run_with_what_it_has():
    assert status(MadeUp(), last=True) is Status.MAX_ITER
    assert status(MadeUp(gap=3 * TOL, has_sure_gap=True, estimate=TOL), last=True) == "residual"


def test_a_limit_certifies_nothing_and_hides_no_certificate():
    assert status(MadeUp(), stop=TimeLimit(0.5) | CERTIFIED) is Status.STOPPED
    assert status(MadeUp(estimate=0.0), stop=TimeLimit(0.5) | CERTIFIED) == "residual"
    assert status(MadeUp(estimate=0.0), stop=TimeLimit(2) & CERTIFIED) is None


def test_rays_are_sought_only_while_the_error_does_not_fall():
    infeasible, unbounded = MadeUp(violation=1.0, separates=True), MadeUp(falls=True)
    assert status(infeasible, LEVEL) is Status.INFEASIBLE
    assert status(unbounded, LEVEL) is Status.UNBOUNDED
    assert status(infeasible, FALLING) is None
    assert status(MadeUp(violation=1.0), LEVEL) is None


def test_a_falling_ray_needs_a_feasible_point():
    decision = decided(MadeUp(falls=True, violation=1.0), LEVEL)
    assert (decision.ending, decision.turn) == (None, "to a feasible point")


def test_growth_without_bound_is_divergence():
    past = check(2, 1e3), check(200, 1e3, 1e40), check(300, 1e3, 1e50)
    assert status(MadeUp(objective=1e60, estimate=1e60), past) is Status.DIVERGED


def test_a_start_in_single_precision_gives_way_before_its_digits_run_out():
    def turn(estimate, past=FALLING):
        return decided(MadeUp(precision=SINGLE, estimate=estimate), past, stop=Certified(1e-8)).turn

    assert turn(1e-3) is None
    assert turn(1e-5) == "to double precision"
    assert turn(1e-3, [check(300, 5e4, best_at=100)]) == "to double precision"


def test_a_certificate_is_for_the_point_that_is_returned():
    passing = MadeUp(precision=SINGLE, estimate=0.0, returned=MadeUp(estimate=0.0))
    assert decided(passing).measurement is passing.returned
    assert status(passing) == "residual"
    decision = decided(replace(passing, returned=MadeUp(estimate=3 * TOL)))
    assert (decision.ending, decision.turn) == (None, "to double precision")


def test_a_stall_is_a_precision_limit_only_when_nothing_else_is_left():
    past = [check(1900, 50.0, best_at=100)]
    still = MadeUp(steps=2000, precision=SINGLE, data_precision=SINGLE, travels=(1e-6, 1e-6))
    decision = decided(still, past)
    assert (decision.ending, decision.turn) == (None, "to double precision")
    assert status(still, past, may_widen=False) is Status.PRECISION_LIMIT
    assert status(replace(still, travels=(1e-2, 1e-2)), past, may_widen=False) is None


@pytest.mark.parametrize(("power", "expected"), [(3.0, "fixed point"), (1.0, None), (0.0, None)])
def test_a_fixed_point_is_judged_by_the_way_that_is_left(power, expected):
    """The steps are equally short in each case, but only the first have a finite sum."""
    speed = 1e-9
    earlier = check(200, 0.5, speed=speed * 2**power, passed_at=200)
    now = MadeUp(problem=NOT_CONVEX, travels=(200 * speed, 0.0))
    assert status(now, [check(100, 5.0), earlier]) == expected
    assert status(now, [check(100, 5.0), earlier._replace(passed_at=math.inf)]) is None


@pytest.mark.parametrize("power", [0.5, 1, 2, 6])
@pytest.mark.parametrize("needed", [100, 1234, 50_000])
def test_checks_are_few_and_the_last_one_is_prompt(needed, power):
    past, steps = [], first_check(Goal(CERTIFIED, None, 3, True), 0, "cold", is_small=False)
    while True:
        decision = decided(MadeUp(steps, estimate=2 * TOL * (needed / steps) ** power), past)
        if decision.ending:
            break
        assert decision.next_check > steps
        past, steps = [*past, decision.check], decision.next_check
    assert needed <= steps <= 1.1 * needed
    assert len(past) < 5 * math.log(needed)


def test_a_bound_on_a_grid_stands_in_for_the_estimate_or_puts_off_the_next_check():
    near = MadeUp(estimate=3 * TOL)
    assert status(replace(near, on_a_grid=1.9 * TOL)) == "residual"
    soon, late = (decided(replace(near, on_a_grid=bound * TOL)) for bound in (3, 3000))
    assert soon.ending is late.ending is None
    assert soon.next_check < late.next_check


@pytest.mark.parametrize("origin", [0, 3])
def test_given_checks_fall_on_multiples_of_all_steps(origin):
    assert decided(MadeUp(steps=400), every=7, origin=origin).next_check + origin == 406


def test_a_decision_changes_nothing_and_repeats():
    past = list(LEVEL)
    before, first = copy.copy(past), decided(MadeUp(), past)
    assert past == before
    assert decided(MadeUp(), past) == first


@pytest.mark.parametrize(("cost", "expected"), [(0.0, "residual"), (1e-15, None)])
def test_far_from_the_origin_a_zero_is_not_bought_with_a_violation(cost, expected):
    facts = {"objective": 0.0, "infimum": 0.0, "violation": 1e-15, "relative_spread": 0.0}
    now = MadeUp(cost_of_feasibility=cost, **facts)
    assert status(now, [check(300, 1e3, 0.0, peak=1.0)]) == expected
