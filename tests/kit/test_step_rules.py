import itertools
import math

import pytest

from splitting.algorithms import FISTA, ICPDPS, PDPS, DouglasRachford, ForwardBackward
from splitting.steprules import (
    AcceleratedSteps,
    Condition,
    Constants,
    ConstantSteps,
    DualInertialSteps,
    InertialSteps,
    LinearRateSteps,
    NesterovSteps,
    Step,
    StepRule,
)
from splitting.testing import check_step_rule


class Rule(StepRule):
    def __init__(self, steps, conditions=lambda c: ()):
        self._steps, self._conditions = steps, conditions

    def steps(self, constants):
        return iter(self._steps(constants))

    def conditions(self, constants):
        return self._conditions(constants)


def equal_steps(length):
    return itertools.repeat(Step(length, length, phi=1 / length, psi=1 / length))


def altered(rule, **factors):
    def alter(step):
        return step._replace(**{name: k * getattr(step, name) for name, k in factors.items()})

    return Rule(lambda c: map(alter, rule.steps(c)), rule.conditions)


@pytest.mark.parametrize(
    ("rule", "algorithm"),
    [
        (ConstantSteps(), PDPS),
        (ConstantSteps(), ForwardBackward),
        (AcceleratedSteps(), PDPS()),
        (InertialSteps(), ICPDPS),
        (InertialSteps(tau=3.5, sigma=0.035, gamma=0.5), ICPDPS),
        (DualInertialSteps(), ICPDPS),
        (LinearRateSteps(epsilon=0.5), ICPDPS),
        (NesterovSteps(), FISTA),
        (Rule(lambda c: equal_steps(1 / (c.norm + c.L))), PDPS),
    ],
    ids=repr,
)
def test_sound_rules_pass(rule, algorithm):
    check_step_rule(rule, algorithm, examples=20)


COUNTER = itertools.count(2)


@pytest.mark.parametrize(
    ("law", "rule"),
    [
        ("ZM ≥ 0", Rule(lambda c: equal_steps(1.01 / (c.norm + c.L)))),
        ("ZM ≥ ZWL", Rule(lambda c: equal_steps(0.9 / c.norm))),
        ("ZM is self-adjoint", altered(InertialSteps(), omega=1.01)),
        ("Λ₊", altered(InertialSteps(), gamma=0.99)),
        ("Γ ≤ B", altered(LinearRateSteps(), rho=1.01)),
        ("'positive steps'", altered(ConstantSteps(), tau=-1)),
        ("'positive steps'", altered(ConstantSteps(), sigma=math.nan)),
        ("'endless'", Rule(lambda c: [Step(1e-9)] * 5)),
        ("'repeatable'", Rule(lambda c: equal_steps(1 / next(COUNTER) / (c.norm + c.L)))),
        ("'accepts a problem'.*1 ≤ 0", Rule(None, lambda c: [Condition("1 ≤ 0", 1, 0)])),
    ],
)
def test_a_bug_is_named(law, rule):
    with pytest.raises(AssertionError, match=f"(?s)breaks the law .*{law}") as caught:
        check_step_rule(rule, examples=20)
    assert "Constants(" in str(caught.value)


def test_a_step_within_rounding_of_its_bound_passes():
    check_step_rule(ConstantSteps(), PDPS, constants=Constants(L=1e6, norm=1.0, weight=1e-3))


def test_a_rule_must_fit_its_algorithm():
    with pytest.raises(AssertionError, match="no inertia"):
        check_step_rule(InertialSteps(), PDPS)
    with pytest.raises(TypeError, match="takes no step rule"):
        check_step_rule(ConstantSteps(), DouglasRachford)


def test_given_constants_are_the_only_ones_tried():
    rule = Rule(lambda c: equal_steps(0.5))
    check_step_rule(rule, constants=Constants(norm=2.0))
    with pytest.raises(AssertionError, match=r"norm=2\.02"):
        check_step_rule(rule, constants=Constants(norm=2.02))
