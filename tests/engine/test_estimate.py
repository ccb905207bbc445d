"""The rules against the convergence theorem's estimate, at every step."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from splitting import Problem, iterate, solve
from splitting.algorithms import FISTA, ICPDPS, PDPS, InertialDouglasRachford
from splitting.functions import Quadratic
from splitting.steprules import (
    AcceleratedSteps,
    Constants,
    ConstantSteps,
    DualInertialSteps,
    InertialSteps,
    LinearRateSteps,
    NesterovSteps,
    StepRule,
)
from tests.engine.quadratic import Saddle

seeds, epsilons = st.integers(0, 10**6), st.floats(0, 0.9)


def worst_share(saddle, rule, steps=40):
    """The largest left side of the estimate, over its constant."""
    problem, (x_hat, y_hat) = saddle.problem, saddle.solution
    schedule = list(itertools.islice(rule.steps(saddle.constants), steps + 1))

    def testing(step):
        return np.exp(step.log_scale) * step.phi, np.exp(step.log_scale) * step.psi

    def distance(z, step):
        blocks, error = saddle.blocks(step), z - np.r_[x_hat, y_hat]
        Z = np.diag(np.repeat(testing(step), [4, 3]))
        return error @ blocks["Lambda"] @ Z @ blocks["M"] @ blocks["Lambda"] @ error / 2

    def gap(x, y, step):
        return problem.lagrangian_gap(x, y, x_hat, y_hat, gamma=step.gamma, rho=step.rho)

    first, u = schedule[0], np.zeros(7)
    phi, psi = testing(first)
    constant = distance(u, first) + phi * first.tau * (1 - first.lam) * gap(u[:4], y_hat, first)
    constant += psi * first.sigma * (1 - first.mu) * gap(x_hat, u[4:], first)
    shares = []
    states = iterate(problem, ICPDPS(rule, check=False))
    for (step, following), state in zip(itertools.pairwise(schedule), states, strict=False):
        new = np.r_[state.x, state.y]
        z, u = u + (new - u) / np.repeat([step.lam, step.mu], [4, 3]), new
        weight = testing(step)[0] * step.tau
        if weight < 1e8 * constant:  # beyond, it would magnify the gap's rounding error
            shares.append(
                (distance(z, following) + weight * gap(state.x, state.y, step)) / constant
            )
    return max(shares)


@pytest.mark.parametrize(
    "make",
    [
        lambda tau, epsilon: InertialSteps(tau=tau, gamma=0, epsilon=epsilon),
        lambda tau, epsilon: InertialSteps(tau=tau, gamma=0.5, epsilon=epsilon),
        lambda tau, epsilon: DualInertialSteps(rho=0.5, epsilon=epsilon / 2),
        lambda tau, epsilon: LinearRateSteps(epsilon=epsilon),
    ],
    ids=["plain", "gamma", "rho", "both"],
)
@given(seeds, st.booleans(), st.floats(0.05, 0.9), epsilons)
def test_ic_pdps(make, seed, smooth, share, epsilon):
    saddle = Saddle.random(seed, smooth=smooth)
    assert worst_share(saddle, make(share / max(saddle.constants.L, 0.2), epsilon)) <= 1 + 1e-6


@given(seeds, st.sampled_from([0.0, 0.5]), epsilons)
def test_fista(seed, gamma, epsilon):
    s, rule = Saddle.random(seed, smooth=True), NesterovSteps(gamma=gamma, epsilon=epsilon)
    problem, best = Problem(Quadratic(s.A, s.a), E=Quadratic(s.P)), np.linalg.solve(s.A + s.P, -s.a)
    schedule = list(itertools.islice(rule.steps(Constants(L=problem.E.smoothness)), 16))
    phi = [np.exp(step.log_scale) * step.phi for step in schedule]

    def gap(x):
        return problem.lagrangian_gap(x, None, best, None, gamma=gamma)

    x, (tau, _, lam, *_) = np.zeros(4), schedule[0]
    constant = phi[0] * (lam**2 * best @ best / 2 + tau * (1 - lam) * gap(x))
    for i, state in zip(range(15), iterate(problem, FISTA(rule)), strict=False):
        z, x = x + (state.x - x) / schedule[i].lam, state.x
        left = phi[i + 1] * schedule[i + 1].lam ** 2 * np.sum((z - best) ** 2) / 2
        assert left + phi[i] * tau * gap(x) <= constant * (1 + 1e-6)


@given(seeds, st.floats(0.1, 10), epsilons)
def test_inertial_douglas_rachford(seed, tau, epsilon):
    """G's share of the gap is non-negative, so F's alone keeps the estimate."""
    s = Saddle.random(seed, m=4)
    best = np.linalg.solve(s.A + s.C, -s.a - s.c)
    v_hat = best + tau * (s.C @ best + s.c)
    problem = Problem(Quadratic(s.A, s.a), Quadratic(s.C, s.c))
    states = iterate(problem, InertialDouglasRachford(tau=tau, epsilon=epsilon))
    for i, state in zip(range(40), states, strict=False):
        gap = (state.x - best) @ s.C @ (state.x - best) / 2
        assert (1 + (1 - epsilon) * i) * tau * gap <= v_hat @ v_hat / 2 * (1 + 1e-9)


class Overconfident(StepRule):
    """Accelerates as if G were fifty times as convex as it is."""

    def steps(self, constants):
        return (s._replace(gamma=0.0) for s in InertialSteps(tau=1.0, gamma=25.0).steps(constants))


def test_a_wrong_rule_is_caught():
    saddle = Saddle.random(0)
    assert worst_share(saddle, Overconfident()) > 2
    with pytest.raises(ValueError, match="fails in step"):
        ICPDPS(Overconfident()).check_theorem(saddle.problem)


@pytest.mark.parametrize(
    "algorithm",
    [
        ICPDPS(),
        ICPDPS(InertialSteps()),
        ICPDPS(DualInertialSteps()),
        PDPS(),
        PDPS(ConstantSteps()),
        PDPS(AcceleratedSteps(gamma=0.2)),
        PDPS(AcceleratedSteps(rho=0.2)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("smooth", [False, True])
def test_derived_steps_meet_the_theorem(algorithm, smooth):
    assert algorithm.check_theorem(Saddle.random(0, smooth=smooth).problem) is None


def test_a_linear_rate_does_not_overflow():
    saddle = Saddle.random(0)
    result = solve(saddle.problem, ICPDPS(LinearRateSteps()), tol=0, max_iter=100_000)
    np.testing.assert_allclose(result.x, saddle.solution[0], atol=1e-12)
