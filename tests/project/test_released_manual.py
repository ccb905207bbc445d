"""A program written against the manual of release 0.1.0. Its classes must stay as they are."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from splitting import Algorithm, LinearOperator, Problem, ProxFunction, StepRule, solve
from splitting.algorithms import PDPS, Halpern, Preconditioned, Restarted
from splitting.engine import Block, Scheme, Symbol
from splitting.functions import Kernel, SquaredL2
from splitting.imaging import denoising
from splitting.steprules import Step
from splitting.testing import check_function, check_operator, check_step_rule


class RunningSum(LinearOperator):
    def __init__(self, n):
        super().__init__((n,), (n,))

    def apply(self, x):
        return np.cumsum(x)

    def adjoint(self, y):
        return np.cumsum(y[::-1])[::-1]


class Positive(ProxFunction):
    """Σ max(x, 0)."""

    coupled_axes = ()

    def __call__(self, x):
        return float(np.maximum(x, 0).sum())

    def prox(self, x, step):
        return x - np.clip(x, 0, step)


class PositiveEntry(NamedTuple):
    slope: float

    def prox(self, v, step):
        return v - min(max(v, 0 * v), step * self.slope)


class FastPositive(Positive):
    def kernel(self):
        return Kernel(PositiveEntry(1.0))


class Equal(StepRule):
    def steps(self, constants):
        tau = 0.9 / (constants.norm + constants.L)
        return itertools.repeat(Step(tau, sigma=tau, phi=1 / tau, psi=1 / tau))


class DualFirst(Algorithm):
    def scheme(self, problem, step):
        K, tau, sigma = Symbol(problem.K), step.tau, step.sigma
        return Scheme(
            blocks=[Block("x", problem.G, smooth=problem.E), Block("y", problem.F.conjugate)],
            W=[tau, sigma],
            B=[[0, tau * K.H], [-sigma * K, 0]],
            M=[[1, tau * K.H], [sigma * K, 1]],
            Lambda=[1, 1],
            Z=[1 / tau, 1 / sigma],
        )


CENTER = np.linspace(-1, 2, 5)
PROBLEM = Problem(G=SquaredL2(center=CENTER), F=FastPositive(), K=RunningSum(5))
# The dual problem is least squares over the unit box.
SOLUTION = CENTER - np.tri(5).T @ lsq_linear(np.tri(5).T, CENTER, (0, 1), "bvls").x


def test_the_pieces_pass_their_checks():
    check_operator(RunningSum(5))
    check_function(Positive())
    check_function(FastPositive())
    check_step_rule(Equal())
    DualFirst().check_theorem(PROBLEM)


@pytest.mark.parametrize(
    ("algorithm", "runner"),
    [(None, "array"), (None, "compiled"), (PDPS(Equal()), "array"), (DualFirst(), "array")],
    ids=repr,
)
def test_they_solve_the_problem(algorithm, runner):
    result = solve(PROBLEM, algorithm, runner=runner, max_iter=3000)
    assert (result.converged, result.runner) == (True, runner)
    assert_allclose(result.x, SOLUTION, atol=1e-3)


@pytest.mark.parametrize("model", ["tv", "tgv", "matrix"])
@pytest.mark.parametrize("wrap", [Halpern, Restarted])
def test_the_scheme_gains_from_the_wrappers_as_ours_does(wrap, model, rng):
    image = rng.standard_normal((8, 6))
    if model == "matrix":
        K = image * np.logspace(0, 2, 6)
        problem = Problem(SquaredL2(image[0]), Positive(), K)
    else:
        problem = denoising(image, 0.5, model=model)
    theirs, ours = (
        solve(problem, wrap(a if model == "tv" else Preconditioned(a)), tol=1e-4, max_iter=5000)
        for a in (DualFirst(), PDPS())
    )
    assert theirs.converged
    assert theirs.objective == pytest.approx(ours.objective, 1e-3)
    assert theirs.iterations <= 3 * ours.iterations
