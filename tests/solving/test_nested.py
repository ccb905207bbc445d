"""Nested steps give the answer, the dual variable and the checkpoints of the problem as stated."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
from numpy.testing import assert_array_equal

from splitting import Problem, imaging, solve, split
from splitting._core import thresholds
from splitting._solving import costs, tolerances
from splitting.functions import L21, Huber, SeparableSum, SquaredL2, Zero
from splitting.operators import Convolution, FromCallables, Gradient, Identity, Stack, as_operator

SHAPE = 24, 24
KERNEL = np.outer(*[np.hanning(13)[1:-1] / 6] * 2)
BLUR, CLEAN = Convolution(KERNEL, SHAPE), imaging.shepp_logan(24)
DATA = BLUR @ CLEAN + 0.01 * np.random.default_rng(0).standard_normal(SHAPE)
WEIGHTS = np.linspace(0.5, 2, DATA.size).reshape(SHAPE)


@pytest.fixture(autouse=True)
def _all_is_large(monkeypatch):
    monkeypatch.setattr(thresholds, "LARGE_FROM", 0)
    monkeypatch.setattr(costs, "_LEAST_SWEEPS", 0)
    monkeypatch.setattr("splitting._solving.plan._may_be_ill_conditioned", lambda *_: False)


def dense(A):
    return np.stack([(A @ e.reshape(SHAPE)).ravel() for e in np.eye(DATA.size)], axis=1)


def with_tv(fit, A, weight=0.01):
    return split(fit @ A + weight * L21() @ Gradient(SHAPE))


def foreign():
    return as_operator(pylops.signalprocessing.Convolve2D(SHAPE, KERNEL, offset=(5, 5)))


def optimum(A, weights=1.0, nonnegative=False):
    x = cp.Variable(DATA.size, nonneg=nonnegative)
    slopes = cp.reshape(dense(Gradient(SHAPE)) @ x, (2, DATA.size), order="C")
    misfit = cp.multiply(np.ravel(weights) ** 0.5, dense(A) @ x - DATA.ravel())
    objective = cp.sum_squares(misfit) / 2 + 0.01 * cp.sum(cp.norm(slopes, axis=0))
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)


@pytest.mark.parametrize(
    ("A", "weights", "outer"),
    [(BLUR, 1.0, "FISTA"), (foreign(), 3.0, "FISTA"), (BLUR, WEIGHTS, "PDPS")],
)
def test_against_cvxpy(A, weights, outer):
    problem = with_tv(SquaredL2(center=DATA, weight=weights), A)
    result = solve(problem, tol=1e-5)
    assert repr(result.algorithm).startswith("Nested")
    assert outer in repr(result.algorithm)
    assert result.converged
    assert result.objective == pytest.approx(optimum(A, weights), rel=1e-4)
    # Another method, which knows nothing of the nesting, finds (x, y) to be a solution.
    assert solve(problem, x0=result, tol=1e-3, runner="array").iterations <= 4


def test_the_guard_bounds_the_error_of_a_plateau_that_drifts_to_a_wall(monkeypatch):
    best, ratios, judge = optimum(BLUR, nonnegative=True), [], tolerances._by_the_estimate

    def record(s, tol):
        if 1e-6 < (error := s.now.objective - best) / best < 1e-3:
            ratios.append(s.now.guard_on_a_grid(0.0) / error)
        return judge(s, tol)

    monkeypatch.setattr(thresholds, "SMALL_BELOW", 0)
    monkeypatch.setattr(tolerances, "_by_the_estimate", record)
    problem = imaging.deblurring(DATA, KERNEL, 0.01, nonnegative=True)
    assert solve(problem, tol=1e-6, check_every=3).converged
    assert len(ratios) > 5
    assert min(ratios) >= 1


@pytest.mark.parametrize("weights", [1.0, WEIGHTS])
@pytest.mark.parametrize("step", [3, 14])
def test_a_resumed_run_is_the_same(weights, step, tmp_path):
    problem, path = with_tv(SquaredL2(center=DATA, weight=weights), BLUR), tmp_path / "run.npz"
    whole = solve(problem, tol=1e-5)
    solve(problem, tol=1e-5, checkpoint=path, callback=lambda state: state.iteration == step)
    assert_array_equal(solve(problem, tol=1e-5, checkpoint=path, resume=True).x, whole.x)


def test_a_weak_prior_is_handed_to_the_plain_method():
    result = solve(with_tv(SquaredL2(center=DATA), BLUR, 1e-4), tol=1e-2)
    assert result.converged
    assert repr(result.algorithm).startswith("Halpern")


@pytest.mark.parametrize("loss", ["square", "huber"])
def test_a_smooth_term_whose_operator_gives_two_arrays(loss, monkeypatch):
    monkeypatch.setattr(thresholds, "SMALL_BELOW", 0)
    both = Stack([BLUR, Identity(SHAPE)])
    both = FromCallables(both.apply, both.adjoint, SHAPE, both.out_shape)
    near = SquaredL2(CLEAN, WEIGHTS) if loss == "square" else Huber(0.1).shifted(CLEAN)
    fit, D = SquaredL2(DATA), Gradient(SHAPE)
    result = solve(Problem(Zero(), 0.01 * L21(), D, SeparableSum([fit, near]) @ both), tol=1e-4)
    x = cp.Variable(DATA.size)
    away, slopes = x - CLEAN.ravel(), cp.reshape(dense(D) @ x, (2, DATA.size), order="C")
    of_near = WEIGHTS.ravel() @ away**2 if loss == "square" else cp.sum(cp.huber(away, 0.1)) / 0.1
    squares = cp.sum_squares(dense(BLUR) @ x - DATA.ravel()) + of_near
    objective = squares / 2 + 0.01 * cp.sum(cp.norm(slopes, axis=0))
    assert result.converged
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(objective)).solve(), rel=1e-3)
