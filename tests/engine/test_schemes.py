"""Users' own schemes and pieces, and PyProximal's iterates."""

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from pyproximal.optimization.primal import DouglasRachfordSplitting, ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

from splitting import Algorithm, LinearOperator, Problem, ProxFunction, solve
from splitting.algorithms import FISTA, ICPDPS, PDPS, DouglasRachford
from splitting.engine import Block, Scheme, Symbol
from splitting.functions import L1, LeastSquares, SquaredL2
from splitting.steprules import ConstantSteps, NesterovSteps
from tests.solving.algorithms import PRIMAL_DUAL

A = np.random.default_rng(0).standard_normal((5, 6)) / 2
B = np.arange(6.0) - 2


class Counting(LinearOperator):
    def __init__(self):
        super().__init__(6, 5)
        self.calls = [0, 0]

    def apply(self, x):
        self.calls[0] += 1
        return A @ x

    def adjoint(self, y):
        self.calls[1] += 1
        return A.T @ y

    def norm_bound(self):
        return 3.0


class Absolute(ProxFunction):
    def __call__(self, x):
        return float(abs(x).sum())

    def prox(self, x, step):
        return x - np.clip(x, -step, step)


class SplitTwice(Algorithm):
    """Three blocks: F is taken in two halves, each with a dual variable."""

    def scheme(self, problem, step):
        K, half, tau, sigma = Symbol(problem.K), (problem.F / 2).conjugate, step.tau, step.sigma / 2
        return Scheme(
            blocks=[Block("x", problem.G), Block("p", half), Block("q", half)],
            W=[tau, sigma, sigma],
            B=[[0, tau * K.H, tau * K.H], [-sigma * K, 0, 0], [-sigma * K, 0, 0]],
            M=[[1, -tau * K.H, -tau * K.H], [-sigma * K, 1, 0], [-sigma * K, 0, 1]],
            Lambda=[1, 1, 1],
            Z=[1 / tau, 1 / sigma, 1 / sigma],
        )

    def start(self, problem, x0, y0):
        return x0, y0 / 2, y0 / 2

    def solution(self, problem, u, step):
        return u[0], u[1] + u[2]


class Implicit(PDPS):
    def scheme(self, problem, step):
        scheme = super().scheme(problem, step)
        return Scheme(**vars(scheme) | {"M": [[1, 0], [0, 1]]})


PROBLEM = Problem(SquaredL2(B), L1(), A)


@pytest.mark.parametrize("runner", ["array", "compiled"])
def test_a_scheme_of_three_blocks(runner):
    SplitTwice().check_theorem(PROBLEM)
    result = solve(PROBLEM, SplitTwice(), tol=1e-10, runner=runner)
    assert_allclose(result.x, solve(PROBLEM, tol=1e-12).x, atol=1e-4)


def test_an_implicit_scheme_is_refused_by_name():
    with pytest.raises(
        ValueError, match="not explicit: block 'x' needs the new value of block 'y'"
    ):
        solve(PROBLEM, Implicit())


@pytest.mark.parametrize("algorithm", PRIMAL_DUAL, ids=repr)
def test_short_subclasses_work_in_every_algorithm(algorithm):
    result = solve(Problem(SquaredL2(B), Absolute(), Counting()), algorithm, tol=1e-4)
    assert result.converged
    assert result.objective == pytest.approx(solve(PROBLEM, tol=1e-10).objective, rel=1e-3)


@pytest.mark.parametrize("runner", ["array", "compiled"])
@pytest.mark.parametrize("algorithm", [PDPS(), ICPDPS()], ids=repr)
def test_a_step_costs_one_K_and_one_adjoint(algorithm, runner):
    short, long = Counting(), Counting()
    for K, steps in [(short, 10), (long, 30)]:
        solve(Problem(SquaredL2(B), L1(), K), algorithm, tol=0, max_iter=steps, runner=runner)
    assert np.subtract(long.calls, short.calls).tolist() == [20, 20]
    assert max(short.calls) < 20


@pytest.mark.parametrize("n", [1, 2, 30])
def test_the_iterates_are_those_of_pyproximal(n):
    x0, fit, norm = np.ones(6), pyproximal.L2(b=B), pyproximal.L1()

    def ours(problem, algorithm):
        return solve(problem, algorithm, x0=x0, tol=0, max_iter=n).x

    theirs = PrimalDual(fit, norm, pylops.MatrixMult(A), x0, 0.25, 0.5, niter=n, gfirst=False)
    assert_allclose(ours(PROBLEM, PDPS(ConstantSteps(tau=0.25, sigma=0.5))), theirs, atol=1e-12)

    smooth = pyproximal.L2(Op=pylops.MatrixMult(A), b=B[:5])
    theirs = ProximalGradient(smooth, norm, x0, tau=0.125, niter=n, acceleration="fista")
    lasso = Problem(L1(), E=LeastSquares(A, B[:5]))
    assert_allclose(ours(lasso, FISTA(NesterovSteps(tau=0.125))), theirs, atol=1e-12)

    theirs, _ = DouglasRachfordSplitting(fit, norm, x0, 0.5, niter=n)
    assert_allclose(ours(Problem(SquaredL2(B), L1()), DouglasRachford(tau=0.5)), theirs, atol=1e-12)
