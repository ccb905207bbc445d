"""ADMM, PD3O and Davis-Yin against PP-I, against their textbook forms and under the wrappers."""

import functools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from splitting import Problem, ProxFunction, iterate, solve
from splitting.algorithms import (
    ADMM,
    PD3O,
    Backtracking,
    DavisYin,
    Halpern,
    Preconditioned,
    Restarted,
)
from splitting.engine import Symbol
from splitting.functions import L1, Box, LeastSquares, SquaredL2, Zero
from splitting.imaging import denoising
from splitting.steprules import ConstantSteps
from tests.engine.quadratic import Saddle

both_runners = pytest.mark.parametrize("runner", ["array", "compiled"])
normal = np.random.default_rng(1).standard_normal
A, B, K = normal((12, 6)), normal(12), normal((4, 6))
L = np.linalg.norm(A, 2) ** 2


def soft(v, amount):
    return np.sign(v) * np.maximum(abs(v) - amount, 0)


def gradient(x):
    return A.T @ (A @ x - B)


def first_states(*arguments, **options):
    states = iterate(*arguments, **options)
    return [next(states) for _ in range(70)]


class Smooth(ProxFunction):
    """½⟨x, Px⟩ − ⟨q, x⟩, of which only the gradient is known. It counts the calls."""

    calls = 0

    def __init__(self, P, q=0.0):
        self.P, self.q, self.smoothness = P, q, np.linalg.norm(P, 2)

    def __call__(self, x):
        return float(x @ (self.P @ x / 2 - self.q))

    def gradient(self, x):
        Smooth.calls += 1
        return self.P @ x - self.q


def dense_step(s, u, tau, sigma, top_left, C=0.0):
    """Solve 0 = W(∂Ĝ(u⁺) + ∇E(u)) + Bu⁺ + M(u⁺ − u) + C(∇E(u⁺) − ∇E(u))."""
    m, n = s.K.shape
    W, P = block_diag(tau * np.eye(n), sigma * np.eye(m)), block_diag(s.P, 0 * s.C)
    skew = np.block([[0 * s.A, tau * s.K.T], [-sigma * s.K, 0 * s.C]])
    M = np.block([[top_left, -tau * s.K.T], [-sigma * s.K, np.eye(m)]])
    M = M + np.block([[0 * s.A, 0 * s.K.T], [C * s.K, 0 * s.C]]) @ P
    right = M @ u - W @ (np.r_[s.a, s.c] + P @ u)
    return np.linalg.solve(W @ block_diag(s.A, s.C) + skew + M, right)


@both_runners
@pytest.mark.parametrize("smooth", [False, True])
def test_admm_against_a_dense_solve(smooth, runner, rng):
    s, u, sigma = Saddle.random(1, smooth=smooth), rng.standard_normal(7), 0.7
    problem = Problem(s.problem.G, s.problem.F, s.K, Smooth(s.P) if smooth else None)
    tau = 1 / problem.E.smoothness if smooth else 1.0
    for state in first_states(problem, ADMM(penalty=sigma), x0=u[:4], y0=u[4:], runner=runner):
        u = dense_step(s, u, tau, sigma, tau * sigma * s.K.T @ s.K + smooth * np.eye(4))
        assert_allclose(np.r_[state.x, state.y], u, atol=1e-9)


@both_runners
def test_pd3o_against_a_dense_solve(runner, rng):
    s, u, tau, sigma = Saddle.random(1, smooth=True), rng.standard_normal(7), 0.1, 0.2
    algorithm = PD3O(ConstantSteps(tau=tau, sigma=sigma))
    for state in first_states(s.problem, algorithm, x0=u[:4], y0=u[4:], runner=runner):
        u = dense_step(s, u, tau, sigma, np.eye(4), tau * sigma)
        assert_allclose(np.r_[state.x, state.y], u, atol=1e-10)


@both_runners
def test_admm_is_the_textbook_method(runner):
    problem, rho = Problem(LeastSquares(A, B), L1(), K), 1.5
    z = u = np.zeros(4)
    for state in first_states(problem, ADMM(penalty=rho), runner=runner):
        x = np.linalg.solve(A.T @ A + rho * K.T @ K, A.T @ B + rho * K.T @ (z - u))
        u = u + K @ x - z
        z = soft(K @ x + u, 1 / rho)
        # y is the subgradient of F at z that the last prox found.
        assert_allclose(np.r_[state.x, state.y], np.r_[x, rho * (u + K @ x - z)], atol=1e-9)


@both_runners
def test_pd3o_is_the_textbook_method(runner):
    tau = 1.9 / L
    sigma = 0.9 / tau / np.linalg.norm(K, 2) ** 2
    problem = Problem(Box(-0.2, 0.3), L1(), K, LeastSquares(A, B))
    x, y = np.zeros(6), np.zeros(4)
    for state in first_states(problem, PD3O(ConstantSteps(tau=tau, sigma=sigma)), runner=runner):
        old, x = x, np.clip(x - tau * gradient(x) - tau * K.T @ y, -0.2, 0.3)
        y = np.clip(y + sigma * K @ (2 * x - old + tau * (gradient(old) - gradient(x))), -1, 1)
        assert_allclose(np.r_[state.x, state.y], np.r_[x, y], atol=1e-10)


@both_runners
def test_davis_yin_is_the_textbook_method(runner):
    problem, tau = Problem(Box(-0.2, 0.3), L1(), E=LeastSquares(A, B)), 1.9 / L
    z = -tau * gradient(np.zeros(6))
    for state in first_states(problem, DavisYin(tau=tau), runner=runner):
        x = np.clip(z, -0.2, 0.3)
        z = z + soft(2 * x - z - tau * gradient(x), tau) - x
        assert_allclose(state.x, x, atol=1e-10)


def three_terms(algorithm, E=None):
    operator = None if "DavisYin" in repr(algorithm) else K
    return Problem(Box(-0.2 * np.ones(6), 0.3), L1(), operator, E or LeastSquares(A, B))


@functools.cache
def three_term_solution(has_K):
    x = cp.Variable(6)
    cost = cp.sum_squares(A @ x - B) / 2 + cp.norm1(K @ x if has_K else x)
    cp.Problem(cp.Minimize(cost), [x >= -0.2, x <= 0.3]).solve(cp.CLARABEL)
    return x.value


@pytest.mark.parametrize("E", [LeastSquares(A, B), Smooth(A.T @ A)], ids=["quadratic", "smooth"])
@pytest.mark.parametrize("algorithm", [ADMM(), PD3O(), DavisYin()], ids=repr)
def test_the_theorem_holds(algorithm, E):
    assert algorithm.check_theorem(three_terms(algorithm, E)) is None


class HalfTheGram(ADMM):
    def scheme(self, problem, step):
        scheme, K = super().scheme(problem, step), Symbol(problem.K)
        top = [step.tau * step.sigma / 2 * K.H @ K, scheme.M[0][1]]
        return replace(scheme, M=[top, scheme.M[1]])


class WrongCorrection(PD3O):
    def scheme(self, problem, step):
        C = [[0, 0], [-step.tau * step.sigma * Symbol(problem.K), 0]]
        return replace(super().scheme(problem, step), C=C)


@pytest.mark.parametrize(
    ("algorithm", "condition"),
    [
        (HalfTheGram(), "ZM ≥ 0"),
        (WrongCorrection(), r"C = \(I − M\)W"),
        (PD3O(ConstantSteps(tau=2.1 / L, sigma=1e-3), check=False), "WL < 2"),
        (PD3O(ConstantSteps(tau=1 / L, sigma=L), check=False), "ZM ≥ 0"),
        (DavisYin(tau=2.1 / L), "L < 2"),
    ],
    ids=["gram", "correction", "tau", "sigma", "davis-yin"],
)
def test_the_theorem_catches_a_spoilt_variant(algorithm, condition):
    with pytest.raises(ValueError, match=condition):
        algorithm.check_theorem(three_terms(algorithm))


@both_runners
@pytest.mark.parametrize(("algorithm", "most"), [(PD3O(), 200), (Halpern(PD3O()), 210)], ids=repr)
def test_pd3o_costs_one_gradient_a_step(algorithm, most, runner):
    states = iterate(three_terms(algorithm, Smooth(A.T @ A, A.T @ B)), algorithm, runner=runner)
    for _ in range(200):
        next(states)
    before = Smooth.calls
    for _ in range(200):
        next(states)
    assert 200 <= Smooth.calls - before <= most  # a restart may take one more


WRAPPERS = {
    "bare": lambda a: a,
    "Halpern": Halpern,
    "Restarted": Restarted,
    "Preconditioned": Preconditioned,
    "Backtracking": Backtracking,
    "all": lambda a: Halpern(Backtracking(Preconditioned(a))),
}


@pytest.mark.parametrize("E", ["quadratic", "smooth"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("algorithm", [ADMM(), PD3O(), DavisYin()], ids=repr)
def test_under_the_wrappers(algorithm, wrapper, E):
    problem = three_terms(algorithm, Smooth(A.T @ A, A.T @ B) if E == "smooth" else None)
    if E == "smooth" and wrapper in ("Backtracking", "all"):
        problem.E.smoothness = np.inf
    result = solve(problem, WRAPPERS[wrapper](algorithm), tol=1e-8, max_iter=5000)
    assert result.converged
    assert_allclose(result.x, three_term_solution(not isinstance(algorithm, DavisYin)), atol=1e-3)


OPERATOR_STEPS = [None, ADMM(), Halpern(Preconditioned(ADMM()))]


@pytest.mark.parametrize("algorithm", OPERATOR_STEPS, ids=repr)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, pylops.aslinearoperator])
def test_a_rank_deficient_operator(form, algorithm):
    repeated = np.c_[A, A[:, :2] @ [1, -2], np.zeros(12)]
    x = cp.Variable(6)
    optimum = cp.Problem(cp.Minimize(cp.norm1(A @ x - B))).solve(cp.CLARABEL)
    K = pylops.MatrixMult(repeated) if form is pylops.aslinearoperator else form(repeated)
    result = solve(Problem(Zero(), L1(B), K), algorithm, max_iter=5000)
    assert result.converged
    assert abs(repeated @ result.x - B).sum() == pytest.approx(optimum, 1e-5)
    assert abs(result.x).max() < 100


@pytest.mark.parametrize("algorithm", [None, Halpern(Preconditioned(ADMM()))], ids=repr)
@pytest.mark.parametrize("offset", [0, 2000])
@pytest.mark.parametrize("loss", ["F", "E", "G", "foreign F"])
def test_a_lasso_with_an_intercept(loss, offset, algorithm):
    X, weight = np.c_[A + offset, np.ones(12)], np.r_[np.full(6, 1.5), 0]
    w, c = cp.Variable(6), cp.Variable()
    cost = cp.sum_squares(A @ w + c - B) / 2 + 1.5 * cp.norm1(w)
    optimum = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    zeros = abs(w.value) < 1e-6
    assert 0 < zeros.sum() < 6
    problem = {
        "F": lambda: Problem(L1(weight=weight), SquaredL2(B), X),
        "E": lambda: Problem(L1(weight=weight), E=LeastSquares(X, B)),
        "G": lambda: Problem(LeastSquares(X, B), L1(weight=weight)),
        "foreign F": lambda: Problem(pp.L1(weight), pp.L2(b=B), pylops.MatrixMult(X)),
    }[loss]()
    result = solve(problem, algorithm, max_iter=3000)
    assert result.converged
    residual = X @ result.x - B
    assert residual @ residual / 2 + weight @ abs(result.x) == pytest.approx(optimum, 1e-5)
    best_residual = A @ w.value + c.value - B
    if loss == "G":
        assert_allclose(result.y, np.r_[-A.T @ best_residual, 0], atol=1e-2)
        return
    assert_array_equal(result.x[:6] == 0, zeros)
    if loss == "E":
        assert result.y is None
    else:
        assert_allclose(result.y, best_residual, atol=1e-2)


@pytest.mark.parametrize("algorithm", [Halpern(ADMM()), Halpern(PD3O())], ids=repr)
@pytest.mark.parametrize("kind", ["single", "complex", "offset", "blocks"])
def test_other_kinds_of_data(kind, algorithm):
    image = {"single": A.astype(np.float32), "complex": A + 1j * A[::-1], "offset": A + 1e6}
    problem = denoising(image.get(kind, A), 0.3, model="tgv" if kind == "blocks" else "tv")
    result, plain = (solve(problem, a, tol=1e-4, max_iter=3000) for a in (algorithm, None))
    assert result.converged
    assert result.objective == pytest.approx(plain.objective, 1e-3)
    assert kind == "blocks" or result.x.dtype == image[kind].dtype


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("algorithm", [None, Halpern(ADMM()), Restarted(ADMM())], ids=repr)
def test_a_run_stays_at_the_solution(algorithm, dtype):
    """No entry of this lasso is zero, so y soon stops moving and says nothing of the penalty."""
    X, signs = A * np.logspace(0, 2, 6) + 50, np.sign(np.linalg.lstsq(A, B)[0])
    for _ in range(5):
        best = np.linalg.solve(X.T @ X, X.T @ B - signs / 10)
        signs = np.sign(best)
    assert_allclose(X.T @ (B - X @ best), signs / 10, atol=1e-8)
    problem = Problem(L1() / 10, E=LeastSquares(X.astype(dtype), B.astype(dtype)))
    assert_allclose(solve(problem, algorithm, tol=0, max_iter=500).x, best, atol=1e-3)
