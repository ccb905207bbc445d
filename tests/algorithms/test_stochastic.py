"""SPDHG, against a dense solve of its inclusion and against CVXPY."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from splitting import Blocks, Problem, imaging, iterate, solve
from splitting import functions as f
from splitting._core import thresholds
from splitting.algorithms import SPDHG, Run
from splitting.engine._compiled import CompiledRunner
from splitting.engine._runner import ArrayRunner
from splitting.operators import Gradient, Stack, XRay

rng = np.random.default_rng(0)
A = rng.random((24, 6))
b, w = A @ rng.random(6) + 0.3 * rng.standard_normal(24), rng.random(24).round(1)
counts, D = rng.poisson(5 * A.sum(axis=1)).astype(float), np.diff(np.eye(6), axis=0)
TV, x = 0.5 * f.L1() @ Gradient(6), cp.Variable(6)
tv = 0.5 * cp.norm1(D @ x)


class Tube(f.ProxFunction):
    """A user's data term, with no kernel: Σ max(|v − b| − 0.1, 0)."""

    coupled_axes = ()

    def __call__(self, v):
        return float(np.maximum(abs(v - b) - 0.1, 0).sum())

    def prox(self, v, step):
        return v - np.sign(v - b) * np.clip(abs(v - b) - 0.1, 0, step)


CASES = {
    "weights": (
        f.SquaredL2(center=b, weight=w) @ A + TV + f.NonNegative(),
        w @ cp.square(A @ x - b) / 2 + tv,
        x >= 0,
    ),
    "counts": (
        f.KullbackLeibler(counts, background=1.0) @ scipy.sparse.csr_array(A) + TV,
        cp.sum(cp.kl_div(counts, A @ x + 1)) + tv,
    ),
    "a user's term": (Tube() @ A + TV, cp.sum(cp.pos(cp.abs(A @ x - b) - 0.1)) + tv),
    "a term of E": (f.LeastSquares(A, b) + f.L1(), cp.sum_squares(A @ x - b) / 2 + cp.norm1(x)),
    "a stack, of which one row cannot be cut": (
        Problem(
            f.Zero(),
            f.SeparableSum([f.L1(center=b[:12]), f.L2().shifted(30 * b[12:])]),
            Stack([A[:12], 30 * A[12:]]),
            f.SquaredL2(),
        ),
        cp.norm1(A[:12] @ x - b[:12]) + 30 * cp.norm2(A[12:] @ x - b[12:]) + cp.sum_squares(x) / 2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_against_cvxpy(name):
    problem, objective, *constraints = CASES[name]
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    result = solve(problem, SPDHG(subsets=4), tol=1e-5, max_iter=20_000)
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("runner", [ArrayRunner, CompiledRunner])
def test_a_pass_against_dense_solves(runner):
    """With quadratic functions, each turn's inclusion is one linear system in (x, yᵢ, z, y₀)."""
    F, n = f.SeparableSum([f.SquaredL2(center=b), f.SquaredL2()]), 3
    problem, method = Problem(f.SquaredL2(), F, Stack([A, Gradient(6)])), SPDHG(n, seed=5)
    x, y, y0 = rng.random(6), rng.random(24), np.append(rng.random(5), 0)
    run = Run(method.recipe(problem), x, Blocks([y.copy(), y0[None]]), runner)
    run.advance(1)
    T, S, S0 = (run._runner.metrics[block].scalars for block in (0, 1, 3))
    tau, sigma0, z = run.step.tau[0] * T[0], run.step.sigma[0] * S0[0], A.T @ y
    I, K0 = np.eye(6), np.vstack([D, np.zeros(6)])
    for i in np.random.default_rng([5, 0]).permutation(n):
        Ai, sigma, J, O = A[i::n], run.step.sigma[0] * S[i], np.eye(8), np.zeros((8, 6))
        joint = np.vstack([(n * sigma) ** 0.5 * Ai, sigma0**0.5 * K0])
        assert tau * np.linalg.norm(joint, 2) ** 2 <= 1
        H = np.block(
            [
                [tau * I, O.T, tau * I, tau * K0.T],
                [-sigma * Ai, sigma * J, O, O],
                [0 * I, O.T, 0 * I, 0 * I],
                [-sigma0 * K0, O.T, 0 * I, sigma0 * I],
            ]
        )
        M = np.block(
            [
                [I, O.T, n * tau * I, tau * K0.T],
                [sigma * Ai, J, O, O],
                [0 * I, -Ai.T, I, 0 * I],
                [sigma0 * K0, O.T, 0 * I, I],
            ]
        )
        right = M @ np.concatenate([x, y[i::n], z, y0])
        right[6:14] -= sigma * b[i::n]
        x, y[i::n], z, y0 = np.split(np.linalg.solve(H + M, right), [6, 14, 20])
    found, (dual, prior) = run.solution()
    assert_allclose(np.concatenate([found, dual, prior[0]]), np.concatenate([x, y, y0]), atol=1e-12)


def scan(dtype=np.float32):
    scanner = XRay((32, 32), np.arange(40) * np.pi / 40)
    sinogram = scanner @ imaging.shepp_logan(32)
    sinogram += 0.2 * np.random.default_rng(1).standard_normal(sinogram.shape)
    return imaging.tomography(sinogram.astype(dtype), scanner, 0.5)


def test_the_seed_decides_the_order():
    def third(seed):
        return next(itertools.islice(iterate(scan(), SPDHG(seed=seed)), 2, None)).x

    assert_array_equal(third(1), third(1))
    assert not np.array_equal(third(1), third(2))


def test_threads_do_not_change_the_result(monkeypatch):
    scanner = XRay((256, 256), np.arange(64) * np.pi / 64)
    problem = imaging.tomography(np.float32(scanner @ imaging.shepp_logan(256)), scanner, 1.0)
    found = []
    for threads in "13":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        found.append(solve(problem, SPDHG(2), tol=0, max_iter=9).x)
    assert_array_equal(*found)


def test_solve_chooses_it_and_resumes_exactly(monkeypatch, tmp_path):
    monkeypatch.setattr(thresholds, "LARGE_FROM", 1000)
    whole, plain = solve(scan()), solve(scan(float), runner="array")
    assert (whole.algorithm, whole.converged) == (SPDHG(), True)
    assert whole.objective == pytest.approx(plain.objective, rel=1e-3)
    assert [leaf.shape for leaf in whole.y] == [leaf.shape for leaf in plain.y]
    path = tmp_path / "run.npz"
    solve(scan(), checkpoint=path, callback=lambda state: state.iteration == 18)
    assert_array_equal(solve(scan(), checkpoint=path, resume=True).x, whole.x)


def test_a_solution_is_a_warm_start():
    problem = CASES["weights"][0]
    assert solve(problem, SPDHG(4), x0=solve(problem, tol=1e-10)).iterations <= 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SPDHG(subsets=0), "subsets"),
        (lambda: SPDHG(seed=-1), "seed"),
        (lambda: solve(f.SquaredL2(center=b) + f.L1(), SPDHG()), "data terms"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("real", [False, True])
def test_complex_data_that_had_no_dual_variable(real, rng):
    A, b = rng.standard_normal((12, 4, 2)) @ [1, 1j], rng.standard_normal((12, 2)) @ [1, 1j]
    problem = Problem(f.SquaredL2(), E=f.LeastSquares(A, b, real=real))
    result = solve(problem, SPDHG(subsets=3), tol=1e-10, runner="compiled")
    H, g = A.conj().T @ A + np.eye(4), A.conj().T @ b
    assert_allclose(result.x, np.linalg.solve(*((H.real, g.real) if real else (H, g))), atol=1e-4)
