"""Each class of problem against CVXPY, and what `converged` promises."""

import math

import cvxpy as cp
import numpy as np
import pytest

from splitting import ConvergenceWarning, Problem, Status, imaging, solve
from splitting import functions as f
from splitting.operators import Radon
from splitting.stopping import Distance, Gap, Residual, TimeLimit, When

rng = np.random.default_rng(0)
A, b, c = rng.standard_normal((8, 12)), rng.standard_normal(8), rng.random(12)
TALL, d, x = rng.standard_normal((30, 12)), rng.standard_normal(30), cp.Variable(12)
SKEWED = TALL * np.geomspace(0.01, 100, 12)
IMAGE = rng.random((12, 12))


class Quartic(f.ProxFunction):
    """It states no smoothness, and has none."""

    def __call__(self, x):
        return float(np.sum((x - c) ** 4))

    def gradient(self, x):
        return 4 * (x - c) ** 3


fit, l1 = cp.sum_squares(A @ x - b) / 2, cp.norm1(x)
CLASSES = {
    "lasso by FISTA": (Problem(f.L1(), E=f.LeastSquares(A, b)), "gap", fit + l1),
    "lasso by PDPS": (Problem(f.L1(), f.SquaredL2(b), A), "gap", fit + l1),
    "skewed lasso": (
        Problem(f.L1(), E=f.LeastSquares(SKEWED, d)),
        "gap",
        cp.sum_squares(SKEWED @ x - d) / 2 + l1,
    ),
    "svm": (
        Problem(f.SquaredL2(), f.Hinge(), TALL),
        "gap",
        cp.sum_squares(x) / 2 + cp.sum(cp.pos(1 - TALL @ x)),
    ),
    "logistic": (
        Problem(f.L1(), E=f.Logistic() @ TALL),
        "gap",
        cp.sum(cp.logistic(-TALL @ x)) + l1,
    ),
    "simplex": (Problem(f.Simplex(), E=f.LeastSquares(A, b)), "gap", fit, x >= 0, cp.sum(x) == 1),
    "three terms": (
        Problem(f.Box(0, 1), f.L1(), TALL / 9, f.LeastSquares(A, b)),
        "gap",
        fit + cp.norm1(TALL @ x) / 9,
        x >= 0,
        x <= 1,
    ),
    "unknown L": (
        Problem(f.Box(0.3, 0.6), E=Quartic()),
        "gap",
        cp.sum((x - c) ** 4),
        x >= 0.3,
        x <= 0.6,
    ),
    "unknown L, with F": (
        Problem(f.Zero(), f.L1() / 9, A, Quartic()),
        "residual",
        cp.sum((x - c) ** 4) + cp.norm1(A @ x) / 9,
    ),
    "basis pursuit": (Problem(f.L1(), f.Point(b), A), "residual", l1, A @ x == b),
    "median regression": (Problem(f.Zero(), f.L1(d), TALL), "gap", cp.norm1(TALL @ x - d)),
    "linear program": (
        Problem(f.NonNegative() + f.Linear(c[::-1]), f.Point(A @ c), A),
        "residual",
        c[::-1] @ x,
        x >= 0,
        A @ x == A @ c,
    ),
}


@pytest.mark.parametrize("name", CLASSES)
def test_against_cvxpy(name):
    problem, certificate, objective, *constraints = CLASSES[name]
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    result = solve(problem, x0=np.zeros(12), tol=1e-7)
    assert (result.converged, result.certificate) == (True, certificate)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert certificate == "residual" or result.gap <= 1e-7 * abs(result.objective)
    early = solve(problem, x0=np.zeros(12), tol=0, max_iter=60, check_every=1)
    assert all(r.gap >= r.objective - optimum - 1e-7 * abs(optimum) for r in early.history)


@pytest.mark.parametrize("model", ["tv", "tv-l1", "tgv"])
def test_the_scale_changes_no_decision(model):
    def steps(scale):
        weight = 0.7 if model == "tv-l1" else 0.1 * scale
        return solve(imaging.denoising(scale * IMAGE, weight, model=model), tol=1e-4).iterations

    counts = [steps(scale) for scale in (1, 1e-6, 3e5)]
    assert max(counts) <= 1.5 * min(counts)


@pytest.mark.parametrize("walls", [f.Zero(), f.Box(0, np.inf)], ids=repr)
def test_a_large_lasso_gets_its_gap_from_the_active_columns(walls, rng):
    A = rng.standard_normal((800, 10_000))
    b = A[:, :40] @ rng.random(40) + 0.1 * rng.standard_normal(800)
    weight = 0.1 * abs(A.T @ b).max()
    fit = f.LeastSquares(A, b) + walls
    result = solve(fit + weight * f.L1(), x0=solve(fit + 1.2 * weight * f.L1()))
    residual = b - A @ result.x
    slopes = A.T @ residual if not walls.is_finite else abs(A.T @ residual)
    y = residual * min(weight / slopes.max(), 1)
    scaled_gap = result.objective - (b @ y - y @ y / 2)
    # The optimum solves the normal equations of the active columns, with their signs.
    B, signs = A[:, result.x != 0], np.sign(result.x[result.x != 0])
    best = np.linalg.solve(B.T @ B, B.T @ b - weight * signs)
    optimum = np.sum((B @ best - b) ** 2) / 2 + weight * abs(best).sum()
    assert result.certificate == "gap"
    assert 0 <= result.objective - optimum <= result.gap < scaled_gap / 10


def test_a_radius_makes_the_gap_finite():
    problem = CLASSES["median regression"][0]
    result = solve(problem, radius=10, tol=1e-5)
    assert result.certificate == "gap"
    assert result.objective - solve(problem, tol=1e-9).objective <= result.gap


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_an_optimum_of_zero_ends(scale):
    assert solve(imaging.denoising(np.full((5, 5), scale), scale)).converged
    assert solve(Problem(f.NonNegative(), E=f.LeastSquares(TALL, TALL @ c * scale))).converged


def test_an_ill_conditioned_gap_gives_way_to_residuals():
    bell = np.exp(-(np.arange(-5, 6) ** 2) / 4.5)
    result = solve(
        imaging.deblurring(IMAGE, np.outer(bell, bell) / bell.sum() ** 2, 0.001), tol=1e-4
    )
    assert (result.certificate, result.gap) == ("residual", math.inf)


def test_a_tolerance_below_the_precision_says_so():
    with pytest.warns(ConvergenceWarning, match="float64"):
        result = solve(imaging.denoising(IMAGE.astype(np.float32), 0.1), tol=1e-12)
    assert result.status is Status.PRECISION_LIMIT


def test_criteria_combine():
    problem = imaging.denoising(IMAGE, 0.1)
    target, late = solve(problem, tol=1e-10).x, When(lambda state: state.iteration >= 200)
    both = solve(problem, stop=Gap(1e-2) & Residual(1e-7))
    assert both.converged
    assert both.residual <= 1e-7
    assert solve(problem, stop=Gap(1e-2) & late).iterations >= 200
    assert solve(problem, stop=Gap(1e-14) | TimeLimit(0)).status is Status.STOPPED
    near = solve(problem, stop=Distance(target, 1e-3))
    assert not near.converged
    assert np.linalg.norm(near.x - target) <= 1e-3 * np.linalg.norm(target)


@pytest.mark.parametrize("background", [0.0, 1e-9, 1.0])
def test_a_pole_at_the_start_does_not_mislead_the_scale(background):
    image = 100 * imaging.shepp_logan(8)
    counts = np.random.default_rng(0).poisson(Radon(image.shape) @ image)
    result = solve(imaging.pet(counts, image.shape, 0.01, background=background), tol=1e-4)
    assert result.converged
    assert result.iterations < 5000
