"""The laws of a step rule."""

from __future__ import annotations

import dataclasses
import functools
import itertools

import hypothesis
import numpy as np
from hypothesis import strategies as st

from splitting._core.validation import checked_count
from splitting._problem import Problem
from splitting.algorithms._base import Algorithm
from splitting.algorithms._methods.primal_dual import ICPDPS
from splitting.engine._theorem import check_theorem
from splitting.functions import SquaredL2
from splitting.operators import Identity
from splitting.steprules import Constants, Step, StepRule
from splitting.testing import _strategies
from splitting.testing._search import Broken, require, search


def check_step_rule(
    rule: StepRule,
    algorithm: Algorithm | type[Algorithm] = ICPDPS,
    *,
    constants: Constants | st.SearchStrategy[Constants] | None = None,
    steps: int = 100,
    examples: int = 50,
    seed: int = 0,
) -> None:
    """Raise `AssertionError`, with the law and a counterexample, unless the rule is sound.

    For all constants that the rule accepts, its steps must be finite and positive, go on without
    end, be the same each time, and meet the conditions of `Algorithm.check_theorem`. A rule refuses
    constants through its `conditions`, or by raising `ValueError`; it must not refuse them all.

    Args:
        rule: The step rule.
        algorithm: The algorithm that the rule is for, as a class or an instance.
        constants: The constants to try, or a strategy for them. The default is a wide range.
        steps: How many steps to examine.
        examples: How many constants to draw.
        seed: Another seed draws other constants.

    >>> from splitting.algorithms import FISTA
    >>> from splitting.steprules import InertialSteps, NesterovSteps
    >>> check_step_rule(InertialSteps(epsilon=0.5))
    >>> check_step_rule(NesterovSteps(), FISTA)
    """
    if not isinstance(rule, StepRule):
        raise TypeError(f"rule must be a StepRule instance, got {rule!r}")
    algorithm = (algorithm() if isinstance(algorithm, type) else algorithm)._innermost()
    if not any(field.name == "rule" and field.init for field in dataclasses.fields(algorithm)):
        raise TypeError(f"{algorithm!r} takes no step rule")
    if constants is None:
        constants = _strategies.constants().filter(lambda c: c.norm > 0)
        if not algorithm._applies_K:
            constants = constants.map(lambda c: dataclasses.replace(c, L=c.norm, rho=0.0, norm=0.0))
    drawn = st.just(constants) if isinstance(constants, Constants) else constants
    refusals: list[str] = []
    count = checked_count("steps", steps, least=2)
    laws = functools.partial(_converges, rule, algorithm, count, refusals)
    try:
        search(rule, laws, st.fixed_dictionaries({"constants": drawn}), examples, seed)
    except hypothesis.errors.Unsatisfiable:
        if not refusals:
            raise
        raise AssertionError(
            f"{rule!r} breaks the law 'accepts a problem': it refuses all constants tried, such as "
            f"{refusals[0]}. Pass constants=Constants(...) if it is meant for particular ones"
        ) from None


def _converges(
    rule: StepRule, algorithm: Algorithm, count: int, refusals: list[str], constants: Constants
) -> None:
    try:
        unmet = [f"it needs {c.formula}" for c in rule.conditions(constants) if not c.holds]
        first = [] if unmet else list(itertools.islice(rule.steps(constants), count))
    except ValueError as refusal:
        unmet = [str(refusal)]
    if unmet:
        refusals.append(f"{constants}, where {unmet[0]}")
        hypothesis.reject()

    require(len(first) == count, "endless", "it stops after {} steps", len(first))
    table = np.array(first, dtype=float)
    step = Step(*table.T)
    sound = np.isfinite(table).all(axis=1) & (step.tau > 0) & (step.sigma > 0)
    require(sound.all(), "positive steps", "step {} is {}", sound.argmin(), first[sound.argmin()])
    again = list(itertools.islice(rule.steps(constants), count))
    require(again == first, "repeatable", "equal constants give other steps the second time")
    try:
        check_theorem(algorithm.scheme(_problem(algorithm, constants), step), step.log_scale)
    except ValueError as failure:
        raise Broken("convergence theorem", f"{failure}; step 0 is {first[0]}") from None


def _problem(algorithm: Algorithm, c: Constants) -> Problem:
    """A problem in one variable with these constants, and room for the rounding of 1 − τL."""
    G = SquaredL2(center=np.zeros(1), weight=c.gamma)
    E = SquaredL2(weight=c.L * (1 - 1e-6)) if c.L else None
    if not algorithm._applies_K:
        return Problem(G, E=E)
    return Problem(G, SquaredL2(weight=c.rho).conjugate, c.norm * Identity(1), E)
