"""Factors are made once: for a later problem on the same matrix, and for a restart of ADMM."""

import gc
import tracemalloc

import numpy as np
import pylops
import pytest
import qdldl
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from splitting import ConvergenceWarning, Problem, solve
from splitting._linalg import System, dense, method_for, sparse
from splitting.algorithms import ADMM, PDPS, Halpern, Preconditioned
from splitting.functions import L1, L2, LeastSquares, SquaredL2, Zero
from splitting.imaging import shepp_logan, tomography
from splitting.operators import Matrix, XRay, as_operator


@pytest.fixture
def made(monkeypatch):
    """The names of the factorisations that have been computed."""
    names = []

    def watch(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: names.append(name) or original(*a, **k))

    for name in ("svd", "eigvalsh", "cholesky"):
        watch(np.linalg, name)
    watch(qdldl, "Solver")
    watch(dense, "_gram")
    return names


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def band(n):
    return sp.diags_array([1.0, -2, 0.5], offsets=[0, 1, 3], shape=(n, n)).tocsr()


OPERATORS = {
    "dense": lambda: normal(30, 8),
    "graded": lambda: normal(30, 8) * np.geomspace(1e-3, 1e1, 8),
    "integer": lambda: (9 * normal(30, 8)).astype(int),
    "small sparse": lambda: band(40).tocoo(),
    "large sparse": lambda: band(1100),
    "operator": lambda: Matrix(normal(30, 8)),
    "pylops": lambda: pylops.MatrixMult(normal(30, 8)),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_other_data_or_another_weight_factorise_nothing(name, made):
    A = OPERATORS[name]()
    first = LeastSquares(A, 1.0)
    x, b = normal(*first.shape), normal(*first.A.out_shape)
    first.prox(x, 2.0), first.strong_convexity
    del first
    assert made
    made.clear()
    for f, step in [(LeastSquares(A, b), 2.0), (4 * LeastSquares(A, b), 0.5)]:
        p, _ = f.prox(x, step), f.strong_convexity
        assert_allclose(p + step * f.gradient(p), x, atol=1e-9)
    assert made == []


def test_the_fill_of_one_matrix_is_estimated_once(monkeypatch):
    calls, estimate, A = [], sparse.estimate_fill, band(1100)
    monkeypatch.setattr(sparse, "estimate_fill", lambda *a: calls.append(a) or estimate(*a))
    for weight in (1.0, 2.0):
        system = System((1100,), [(Matrix(A), weight), (None, 1.0)])
        assert method_for(system, np.zeros(())).name == "sparse"
    assert len(calls) == 1


@pytest.mark.parametrize("build", [lambda: normal(8, 8), lambda: band(1100)])
def test_a_changed_or_transposed_matrix_is_factorised_again(build):
    A = build()
    x = normal(A.shape[0])
    for change in range(3):
        A[0, 1] += change
        for B in (A, A.T):
            p = LeastSquares(B, 0).prox(x, 2.0)
            assert_allclose(p + 2 * B.T @ (B @ p), x, atol=1e-10)


def test_a_change_that_a_method_has_not_seen_misleads_no_other():
    A, r = normal(20, 6), normal(6)
    system = System((6,), [(Matrix(A), 1.0)])
    method = method_for(system, r)
    method.solver(system)
    A *= 2
    method.solver(system, ridge=0.1)
    x, H = method_for(system, r).solver(system, ridge=0.1)(r), A.T @ A
    assert_allclose(H @ x + 0.1 * H.diagonal() * x, r)


def test_a_path_of_weights_forms_one_gram_matrix_and_repeats_a_cold_solve(made):
    A, b = normal(60, 20), normal(60)

    def lasso(A, weight):
        problem = Problem(weight * L1(), E=LeastSquares(A, b))
        return solve(problem, Halpern(ADMM()), tol=0, max_iter=100).x

    path = [lasso(A, weight) for weight in (3.0, 2.0, 1.0)]
    assert made.count("_gram") == 1
    assert_array_equal(path[-1], lasso(A.copy(), 1.0))


@pytest.mark.parametrize("build", [lambda: normal(400, 400), lambda: band(20_000)])
def test_factors_go_with_their_matrix(build):
    def use(A):
        x = np.ones(A.shape[1])
        LeastSquares(A, 1.0).prox(x, 1.0)
        solve(Problem(L1(), E=LeastSquares(A, 1.0)), ADMM(), tol=0, max_iter=2, runner="array")

    use(build())  # which imports all that is needed
    tracemalloc.start()
    A = build()
    use(A)
    held = tracemalloc.get_traced_memory()[0]
    del A
    gc.collect()
    left = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert left < held / 20


@pytest.mark.parametrize(
    ("state", "algorithm"),
    [
        (lambda A, b: Problem(Zero(), L2().shifted(b), A), Halpern(ADMM())),
        (lambda A, b: Problem(Zero(), L2().shifted(b), A), Halpern(Preconditioned(ADMM()))),
        (lambda A, b: Problem(LeastSquares(A, b)), Halpern(Preconditioned(ADMM()))),
    ],
    ids=["only a scale changes", "the same with a metric", "F is zero"],
)
def test_restarts_that_change_nothing_keep_the_factors(state, algorithm, made):
    A, b = normal(60, 30), normal(60)
    result = solve(state(A, b), algorithm, tol=0, max_iter=400)
    assert made.count("cholesky") <= 3
    assert_allclose(result.x, np.linalg.lstsq(A, b)[0], atol=1e-10)


def test_a_matrix_has_its_norm_found_once_until_it_changes(made):
    A = normal(30, 20)
    first = Matrix(A).norm_bound()
    assert Matrix(A).norm_bound() == first
    assert made.count("eigvalsh") == 1
    A[0] *= 100
    assert_allclose(Matrix(A).norm_bound(), np.linalg.norm(A, 2))


def lasso_by_weight():
    A, b = normal(200, 600), normal(200)
    return lambda share: LeastSquares(A, b) + share * abs(A.T @ b).max() / 2 * L1()


def tomography_by_weight():
    A = XRay((208, 208), np.arange(48) * np.pi / 48)
    sinogram = np.float32(A @ shepp_logan(208) + normal(*A.out_shape) / 2)
    return lambda share: tomography(sinogram, A, 5 * share)


@pytest.mark.parametrize("build", [lasso_by_weight, tomography_by_weight])
def test_the_end_of_a_path_takes_far_fewer_steps_than_a_cold_solve(build):
    model, warm = build(), None
    for share in 0.8 ** np.arange(7):
        warm = solve(model(share), x0=warm, tol=1e-4)
    cold = solve(model(share), tol=1e-4)
    assert warm.converged
    assert warm.objective == pytest.approx(cold.objective, rel=1e-3)
    assert warm.iterations < 0.6 * cold.iterations


def test_a_wrongly_stated_norm_misleads_no_later_problem():
    A = normal(900, 800) * np.geomspace(0.003, 0.03, 800)

    def solved(K):
        problem = Problem(L1(), SquaredL2(center=np.ones(900)), K)
        return solve(problem, Preconditioned(PDPS()), max_iter=200, runner="array")

    with pytest.warns(ConvergenceWarning):
        solved(as_operator(A, norm=0.01))
    result = solved(A)
    assert result.converged
    assert_array_equal(result.x, solved(A.copy()).x)
