"""Every configuration against a dense solve of PP-I, iterate for iterate."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from splitting import Problem, iterate
from splitting.algorithms import (
    FISTA,
    ICPDPS,
    PDPS,
    DouglasRachford,
    ForwardBackward,
    Halpern,
    InertialDouglasRachford,
    InertialPDPS,
    RelaxedPDPS,
)
from splitting.functions import Quadratic
from splitting.steprules import (
    AcceleratedSteps,
    Constants,
    ConstantSteps,
    DualInertialSteps,
    InertialSteps,
    LinearRateSteps,
    NesterovSteps,
)
from tests.engine.quadratic import Saddle, dense_step

STEPS = 70  # past the end of the first stretch of plans
SHORT = {"tau": 0.05, "sigma": 0.2}
both_runners = pytest.mark.parametrize("runner", ["array", "compiled"])


def assert_iterates(states, expected):
    for state, u in zip(itertools.islice(states, STEPS), expected, strict=False):
        found = state.x if len(u) == len(state.x) else np.r_[state.x, state.y]
        assert_allclose(found, u, atol=1e-10, rtol=0)
    assert state.iteration == STEPS


def dense_primal_dual(saddle, rule, u, relaxation=1.0, **changed):
    H, h = block_diag(saddle.A, saddle.C), np.r_[saddle.a, saddle.c]
    P, z = block_diag(saddle.P, 0 * saddle.C), u
    for step in rule.steps(saddle.constants):
        new, z = dense_step(u, z, H, h, P, **saddle.blocks(step) | changed)
        yield new
        u = u + relaxation * (new - u)
        z = z if relaxation == 1 else u


@both_runners
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    "algorithm",
    [
        PDPS(ConstantSteps(**SHORT)),
        PDPS(AcceleratedSteps(**SHORT, gamma=0.4)),
        PDPS(AcceleratedSteps(**SHORT, rho=0.4)),
        PDPS(AcceleratedSteps(**SHORT, gamma=0.4, rho=0.3)),
        ICPDPS(InertialSteps(**SHORT, gamma=0)),
        ICPDPS(InertialSteps(**SHORT, gamma=0.4, epsilon=0.5)),
        ICPDPS(DualInertialSteps(rho=0.4)),
        ICPDPS(LinearRateSteps(epsilon=0.3)),
        InertialPDPS(ConstantSteps(**SHORT), alpha=0.25),
        RelaxedPDPS(ConstantSteps(**SHORT), relaxation=1.5),
    ],
    ids=repr,
)
def test_primal_dual(algorithm, smooth, runner, rng):
    saddle, u = Saddle.random(1, smooth=smooth), rng.standard_normal(7)
    changed = {}
    if isinstance(algorithm, InertialPDPS):
        changed = {"Lambda": 0.75 * np.eye(7), "Gamma": np.zeros((7, 7))}
    relaxation = getattr(algorithm, "relaxation", 1.0)
    assert_iterates(
        iterate(saddle.problem, algorithm, x0=u[:4], y0=u[4:], runner=runner),
        dense_primal_dual(saddle, algorithm.rule, u, relaxation, **changed),
    )


@both_runners
def test_on_the_dual_problem(runner):
    saddle, rule = Saddle.random(2), DualInertialSteps(rho=0.4)
    swapped = Saddle(saddle.C, saddle.c, saddle.A, saddle.a, -saddle.K.T, 0 * saddle.C)
    states = iterate(saddle.problem.dual(), ICPDPS(rule), runner=runner)
    assert_iterates(states, dense_primal_dual(swapped, rule, np.zeros(7)))


@both_runners
@pytest.mark.parametrize(
    "algorithm",
    [
        ForwardBackward(ConstantSteps(tau=0.2)),
        FISTA(NesterovSteps(tau=0.15, gamma=0)),
        FISTA(NesterovSteps(tau=0.15, gamma=0, epsilon=0.5)),
        FISTA(NesterovSteps(tau=0.15, gamma=0.4)),
    ],
    ids=repr,
)
def test_forward_backward(algorithm, runner, rng):
    s, x0, eye = Saddle.random(3, smooth=True), rng.standard_normal(4), np.eye(4)

    def dense():
        u = z = x0
        for step in algorithm.rule.steps(Constants()):
            blocks = {"W": step.tau * eye, "B": 0 * eye, "Lambda": step.lam * eye, "M": eye}
            u, z = dense_step(u, z, s.A, s.a, s.P, **blocks, Gamma=step.gamma * step.tau * eye)
            yield u

    problem = Problem(Quadratic(s.A, s.a), E=Quadratic(s.P))
    assert_iterates(iterate(problem, algorithm, x0=x0, runner=runner), dense())


@both_runners
@pytest.mark.parametrize("epsilon", [None, 0.0, 0.7])
def test_douglas_rachford(epsilon, runner, rng):
    s, v0, eye = Saddle.random(4, m=4), rng.standard_normal(4), np.eye(12)
    H, h = block_diag(s.C, s.A, 0 * s.A), np.r_[s.c, s.a, 0 * s.a]
    B = np.kron([[0, 1, -1], [-1, 0, 1], [1, -1, 0]], np.eye(4))

    def dense():
        u, z, lam = np.tile(v0, 3), np.tile(v0, 3), 1.0
        while True:
            M = np.kron(np.diag([0, 0, 1 / lam]), np.eye(4))
            u, z = dense_step(u, z, H, h, 0 * H, W=0.7 * eye, B=B, Lambda=lam * eye, M=M, Gamma=B)
            yield u[:4]
            lam = lam if epsilon is None else lam / (1 + (1 - epsilon) * lam)

    plain = epsilon is None
    algorithm = (
        DouglasRachford(tau=0.7) if plain else InertialDouglasRachford(tau=0.7, epsilon=epsilon)
    )
    problem = Problem(Quadratic(s.A, s.a), Quadratic(s.C, s.c))
    assert_iterates(iterate(problem, algorithm, x0=v0, runner=runner), dense())


def test_the_first_epoch_of_halpern(rng):
    saddle, rule, start = Saddle.random(5), ConstantSteps(**SHORT), rng.standard_normal(7)
    states, u = iterate(saddle.problem, Halpern(PDPS(rule)), x0=start[:4], y0=start[4:]), start
    for k, state in zip(range(8), states, strict=False):
        image = next(dense_primal_dual(saddle, rule, u))
        assert_allclose(np.r_[state.x, state.y], image, atol=1e-12)
        u = (k + 1) / (k + 2) * (2 * image - u) + start / (k + 2)
