"""A user's own metric."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import Problem, iterate, solve
from splitting.algorithms import ADMM, FISTA, PDPS, Halpern, Metric, Preconditioned
from splitting.functions import L1, L2, LeastSquares, NonNegative, SeparableSum, SquaredL2
from splitting.operators import Stack
from splitting.steprules import ConstantSteps

rng = np.random.default_rng(0)
A, b = rng.random((9, 4)) * [1, 10, 100, 1000], rng.random(9)
TAU, SIGMA = 1 / A.sum(axis=0), 1 / A.sum(axis=1)
FIT = Problem(NonNegative(), SquaredL2(center=b), A)


@pytest.mark.parametrize("runner", ["array", "compiled"])
def test_the_steps_are_the_rules_times_the_metric(runner):
    method = Preconditioned(PDPS(ConstantSteps(tau=0.9, sigma=1.0)), metric=Metric(TAU, SIGMA))
    states, x, y = iterate(FIT, method, runner=runner), np.zeros(4), np.zeros(9)
    for _ in range(5):
        x, old = np.maximum(x - 0.9 * TAU * (A.T @ y), 0), x
        y = (y + SIGMA * (A @ (2 * x - old) - b)) / (1 + SIGMA)
        assert_allclose(next(states).y, y)


def test_steps_that_are_too_long_in_it_are_refused():
    method = Preconditioned(PDPS(ConstantSteps(tau=2.0, sigma=1.0)), metric=Metric(TAU, SIGMA))
    with pytest.raises(ValueError, match="needs"):
        solve(FIT, method)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (FIT, Halpern(Preconditioned(PDPS(), metric=Metric(TAU**2, 3.0)))),
        (
            Problem(NonNegative(), E=LeastSquares(A, b)),
            Preconditioned(FISTA(), metric=Metric(TAU**2)),
        ),
        (
            Problem(NonNegative(), SeparableSum([SquaredL2(center=b), 0 * L2()]), Stack([A, A])),
            Halpern(Preconditioned(PDPS(), metric=Metric(TAU**2, [np.ones(9), 0.1]))),
        ),
    ],
)
def test_against_scipy(problem, method):
    from scipy.optimize import nnls

    result = solve(problem, method, max_iter=3000)
    assert result.converged
    assert result.objective == pytest.approx(nnls(A, b)[1] ** 2 / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "method", "metric", "message"),
    [
        (FIT, PDPS(), Metric(0.0), "positive"),
        (FIT, PDPS(), Metric(dual=TAU), "shape"),
        (Problem(L1(), L2().shifted(b), A), PDPS(), Metric(dual=SIGMA), "sum over entries"),
        (FIT, ADMM(), Metric(), "solves systems"),
    ],
)
def test_mistakes(problem, method, metric, message):
    with pytest.raises(ValueError, match=message):
        solve(problem, Preconditioned(method, metric=metric))
