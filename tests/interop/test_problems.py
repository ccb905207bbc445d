"""Problems that mix our pieces with those of PyLops, PyProximal and SciPy, end to end."""

import itertools

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization.primaldual import PrimalDual

from splitting import Problem, as_function, as_operator, iterate, solve
from splitting.algorithms import PDPS
from splitting.functions import L1, L21, SeparableSum, SquaredL2
from splitting.operators import Gradient, Identity, Stack
from splitting.steprules import ConstantSteps

RNG = np.random.default_rng(0)
IMAGE, A, B = RNG.standard_normal((4, 5)), RNG.standard_normal((8, 5)), RNG.standard_normal(8)
D = pylops.Gradient((4, 5), kind="forward")


class Absolute(pp.ProxOperator):
    def prox(self, x, tau):
        return np.sign(x) * np.maximum(np.abs(x) - tau, 0)


def minimiser(length, objective, constraints=lambda x: []):
    x = cp.Variable(length)
    precise = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}
    cp.Problem(cp.Minimize(objective(x)), constraints(x)).solve(cp.CLARABEL, **precise)
    return x.value


def rof(x):
    lengths = cp.norm(cp.reshape(D.todense() @ x, (2, 20), order="C"), axis=0)
    return cp.sum_squares(x - IMAGE.ravel()) / 2 + 0.3 * cp.sum(lengths)


@pytest.mark.parametrize("G", [pp.L2(b=IMAGE.ravel()), SquaredL2(center=IMAGE)])
@pytest.mark.parametrize("F", [pp.L21(2, 0.3), 0.3 * L21()])
@pytest.mark.parametrize("K", [D, Gradient((4, 5))])
def test_every_mixture_denoises_alike_with_a_certificate(G, F, K):
    result = solve(Problem(G, F, K), tol=1e-9)
    assert result.converged
    assert result.gap <= 1e-9 * result.objective
    assert_allclose(result.x.ravel(), minimiser(20, rof), atol=2e-4)


def test_a_port_gives_the_same_iterates_from_a_flat_start():
    G, F, x0 = pp.L2(b=IMAGE.ravel()), pp.L21(2, 0.3), np.ones(20)
    theirs = PrimalDual(G, F, D, x0, tau=0.25, mu=0.5, niter=20, gfirst=False)
    steps = PDPS(ConstantSteps(tau=0.25, sigma=0.5))
    ours = solve(Problem(G, F, D), steps, x0=x0, tol=0, max_iter=20)
    assert_allclose(ours.x.ravel(), theirs, atol=1e-12)


@pytest.mark.parametrize(
    "K", [pylops.VStack([D, pylops.Identity((4, 5))]), Stack([D, Identity((4, 5))])]
)
def test_their_stack_of_functions_fits_either_stack_of_operators(K):
    F = pp.VStack([pp.L21(2, 0.3), 2.0 * pp.Box(0.0, 0.5)], nn=[40, 20])
    result = solve(Problem(pp.L2(b=IMAGE.ravel()), F, K), tol=1e-8)
    assert result.converged
    assert_allclose(result.x.ravel(), minimiser(20, rof, lambda x: [x >= 0, x <= 0.5]), atol=1e-3)


def test_an_elementwise_function_with_flat_data_spans_blocks():
    K, b = Stack([A[:3], A[3:]]), B
    result = solve(Problem(SquaredL2(), pp.L2(b=b), K), tol=1e-12)
    assert_allclose(result.x, np.linalg.solve(np.eye(5) + A.T @ A, A.T @ b), atol=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: Problem(pp.L1(), E=pp.L2(Op=pylops.MatrixMult(A), b=B)),
        lambda: Problem(pp.L2(Op=1.0 * pylops.MatrixMult(A), b=B), L1()),
        lambda: Problem(Absolute(), pp.L2(b=B), scipy.sparse.linalg.aslinearoperator(A)),
        lambda: Problem(None, SeparableSum([pp.L2(b=B), Absolute()]), Stack([A, np.eye(5)])),
    ],
)
def test_lasso_in_every_role(problem):
    result = solve(problem(), x0=np.zeros(5), tol=1e-10)
    assert result.converged
    best = minimiser(5, lambda x: cp.sum_squares(A @ x - B) / 2 + cp.norm1(x))
    assert_allclose(result.x, best, atol=1e-4)


def test_their_huber_leads_to_the_right_answer():
    result = solve(Problem(pp.Huber(0.2), pp.L2(b=B), A), tol=1e-11)
    best = minimiser(5, lambda x: cp.sum_squares(A @ x - B) / 2 + cp.sum(cp.huber(x, 0.2)) / 0.4)
    assert_allclose(result.x, best, atol=1e-4)


def test_the_identity_of_pylops_aliases_nothing():
    b, x0 = np.array([3.0, 0.5]), np.ones(2)
    b.flags.writeable = x0.flags.writeable = False
    result = solve(Problem(pp.L2(b=b), pp.L1(), pylops.Identity(2)), x0=x0, tol=1e-12)
    assert_allclose(result.x, [2, 0], atol=1e-5)
    assert_array_equal([b, x0], [[3, 0.5], [1, 1]])


def test_single_precision_and_phases_survive_a_default_gradient():
    b = (np.array([0, 1]) * (0.6 + 0.8j)).astype(np.complex64)
    result = solve(Problem(pp.L2(b=b), pp.L1(0.25), pylops.Gradient(2, kind="forward")), tol=1e-5)
    assert result.x.dtype == np.complex64
    assert_allclose(result.x, np.array([0.25, 0.75]) * (0.6 + 0.8j), atol=2e-3)


def test_a_real_fft_keeps_the_unknown_real():
    K = pylops.signalprocessing.FFT(8, real=True)
    result = solve(Problem(pp.L1(0.5), pp.L2(b=K @ B), K), tol=1e-12)
    assert result.x.dtype == np.float64
    assert_allclose(result.x, L1().prox(B, 0.5), atol=1e-5)


def test_a_stated_norm_leaves_one_call_each_way_a_step():
    K = pylops.MatrixMult(A)
    states = iterate(Problem(pp.L1(), pp.L2(b=B), as_operator(K, norm=6.0)), PDPS())
    next(states)
    K.reset_count()
    list(itertools.islice(states, 10))
    assert (K.matvec_count, K.rmatvec_count) == (10, 10)


def test_a_stated_conjugate_gives_a_gap():
    class Valued(Absolute):
        def __call__(self, x):
            return np.abs(x).sum()

    F = as_function(Valued(), conjugate=pp.Box(-1.0, 1.0))
    problem = Problem(SquaredL2(center=np.array([3.0, 0.5])), F)
    assert problem.gap([2.0, 0.0], [1.0, 0.5]) == pytest.approx(0)


def test_a_problem_refuses_what_is_not_smooth():
    with pytest.raises(TypeError, match="gradient"):
        Problem(pp.L2(b=B), E=pp.L1())


def test_a_lasso_of_pyproximal_objects_needs_no_start(rng):
    A, b = rng.standard_normal((4, 11)), rng.standard_normal(4)
    result = solve(Problem(pp.L1(0.1), E=pp.L2(Op=pylops.MatrixMult(A), b=b)), tol=1e-12)
    assert result.converged
    assert abs(A.T @ (A @ result.x - b)).max() == pytest.approx(0.1, rel=1e-4)
