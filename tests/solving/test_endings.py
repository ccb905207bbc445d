"""When a solve ends, and what it then says."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

from splitting import ConvergenceWarning, LinearOperator, Problem, Status, imaging, solve
from splitting.algorithms import ADMM, PDPS
from splitting.functions import (
    L1,
    L2,
    Box,
    Hinge,
    L2Ball,
    LeastSquares,
    Linear,
    Logistic,
    NonNegative,
    Point,
    Quadratic,
    SecondOrderCone,
    Simplex,
    SquaredL2,
    Zero,
)
from splitting.steprules import ConstantSteps
from splitting.stopping import Gap

normal = np.random.default_rng(0).standard_normal
A, B = normal((12, 4)), normal(12)
ROWS = np.array([[1.0, 1.0], [1.0, 1.0]])

SOLVABLE = {
    "denoising": imaging.denoising(A, 0.3),
    "tgv": imaging.denoising(A, 0.3, model="tgv"),
    "inpainting": imaging.inpainting(A, A > -0.5, 0.1),
    "lasso": Problem(L1(), E=LeastSquares(A, B)),
    "median": Problem(Zero(), L1(B), A),
    "sum": L1() + L1(B) @ A + SquaredL2(),
    "linear program": Problem(
        NonNegative() + Linear([-1, -1]), Box(None, [4, 6]), [[1, 2], [3, 1]]
    ),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_a_start_that_is_a_solution_returns_at_once(name):
    solution = solve(SOLVABLE[name], tol=1e-10, max_iter=10_000)
    again = solve(SOLVABLE[name], x0=solution, max_iter=500)
    assert again.converged
    assert again.iterations <= 5


def test_a_cold_start_that_is_a_solution_returns_at_once():
    result = solve(Problem(100 * L1(), E=LeastSquares(A, B)), max_iter=500)
    assert result.converged
    assert result.iterations <= 5


class Counted(LinearOperator):
    calls = 0

    def apply(self, x):
        Counted.calls += 1
        return np.cumsum(x) / 100

    def adjoint(self, y):
        Counted.calls += 1
        return np.cumsum(y[::-1])[::-1] / 100


@pytest.mark.parametrize("tol", [0, None])
def test_given_steps_need_few_calls_to_set_up(tol):
    problem = Problem(SquaredL2(np.arange(100.0)), L1(), Counted(100, 100))
    algorithm, Counted.calls = PDPS(ConstantSteps(tau=1, sigma=1), check=False), 0
    calls = []

    def stop(state):
        calls.append(Counted.calls)
        return True

    solve(problem, algorithm, tol=tol, check_adjoint=False, callback=stop, max_iter=5)
    assert 2 <= calls[0] <= 12


INFEASIBLE = {
    "sign": Problem(NonNegative(), Point([-1.0]), np.ones((1, 2))),
    "equations": Problem(Zero(), Point([1.0, 1.5]), ROWS),
    "equations, sparse": Problem(L1(), Point([1.0, 1.5]), scipy.sparse.csr_array(ROWS)),
    "equations, single": Problem(L1(), Point(np.float32([1, 1.5])), np.float32(ROWS)),
    "equations, complex": Problem(SquaredL2(), Point([1j, 1.5]), ROWS),
    "boxes": Problem(Box([0, 0], 1), Box(2, 3)),
    "boxes with an offset": Problem(Box([1e6, 1e6], 1e6 + 1), Box(1e6 + 2, 1e6 + 3)),
    "far bounds": Problem(Box(0, 1e20) + Linear([1, 1]), Box(-1e20, -1), np.ones((1, 2))),
    "ball": Problem(L2Ball(), Point([3.0]), np.ones((1, 2))),
    "simplex": Problem(Simplex(), Box(None, 0.1), np.eye(3), SquaredL2()),
    "cone": Problem(SecondOrderCone(), Box(None, -1), np.eye(3)),
    "sum": SquaredL2() + NonNegative() + Point([-1.0]) @ np.ones((1, 2)),
}
UNBOUNDED = {
    "along a null space": Problem(Linear([1.0, 1.0]), L1(), [[1.0, -1.0]]),
    "linear program": Problem(NonNegative() + Linear([-1, -1]), Box(None, 1), [[1.0, -1.0]]),
    "single": Problem(Linear(np.float32([1, 1])), L1(), np.float32([[1, -1]])),
    "weak norm": Problem(L1(), E=Linear([2.0, 0.5])),
    "weak ball": Problem(Linear([2.0, 0.5]), L2()),
    "flat quadratic": Problem(NonNegative(), E=Quadratic(np.diag([1.0, 0.0]), [1.0, -1.0])),
}
NEARLY = {
    "one point": Problem(Box(0, 1), Point([2.0]), np.ones((1, 2))),
    "far point": Problem(NonNegative() + Linear([1, 2]), Box(1, None), [[1e-9, 1e-9]]),
    "nearly parallel rows": Problem(SquaredL2(), Point([1.0, 1.5]), [[1, 1], [1, 1 + 1e-5]]),
    "far bound": Problem(Box(0, 1e12) + Linear([-1, -1]), Box(None, 1), [[1.0, -1.0]]),
    "slight curvature": Problem(NonNegative(), E=Quadratic(np.diag([1.0, 1e-10]), [1.0, -1.0])),
    "far centre": Problem(Linear([0.5, 0.5]), L1([-1e9, 1e9])),
    "separable classes": Problem(Zero(), Hinge(), abs(A)),
    "infimum not attained": Problem(Zero(), Logistic(), abs(A)),
    "far optimum": Problem(
        Linear([1.0, 1.0]), L1(), [[2.0, 0.0], [0.0, 2.0]], SquaredL2(1e9) / 1e12
    ),
}


@pytest.mark.parametrize(
    ("problem", "status"),
    [pytest.param(p, Status.INFEASIBLE, id=f"infeasible {n}") for n, p in INFEASIBLE.items()]
    + [pytest.param(p, Status.UNBOUNDED, id=f"unbounded {n}") for n, p in UNBOUNDED.items()],
)
def test_a_problem_without_a_solution_is_proved_so(problem, status):
    with pytest.warns(ConvergenceWarning, match=status):
        result = solve(problem, max_iter=3000)
    assert result.status is status
    assert np.isfinite(result.x).all()
    assert status is Status.UNBOUNDED or result.violation > 0.01


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", [None, ADMM()], ids=repr)
@pytest.mark.parametrize("name", NEARLY)
def test_a_solvable_problem_is_never_called_otherwise(name, algorithm):
    result = solve(NEARLY[name], algorithm, max_iter=600)
    assert result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
    assert "infeasible" not in result.message


@pytest.mark.parametrize("steps", [0, 1, 7])
def test_the_violation_and_the_objective_of_an_unfinished_run(steps):
    problem = Problem(SquaredL2(np.full(4, 5.0)), Box(1, 2), abs(A))
    result = solve(problem, tol=0, max_iter=steps)
    rows = abs(A) @ result.x
    assert result.violation == pytest.approx(abs(rows - rows.clip(1, 2)).max())
    assert result.objective == pytest.approx(np.sum((result.x - 5) ** 2) / 2)
    assert solve(SOLVABLE["lasso"], tol=0, max_iter=steps).violation == 0


def picture_problems():
    image = imaging.shepp_logan(32) + 0.02 * normal((32, 32))
    known, mask = normal((32, 32)) > 0, imaging.spiral_mask((32, 32), 0.4)
    samples = np.fft.fft2(image, norm="ortho") * mask
    return {
        "inpainting": imaging.inpainting(image, known, 0.05),
        "deblurring": imaging.deblurring(image, np.outer([1, 2, 1], [1, 2, 1]) / 16, 0.02),
        "fourier": imaging.fourier_inversion(samples, mask, 0.02),
        "real fourier": imaging.fourier_inversion(samples, mask, 0.02, real=True),
    }


PICTURES = picture_problems()


@pytest.mark.parametrize("name", PICTURES)
def test_pictures_end_with_a_true_gap(name):
    problem = PICTURES[name]
    result = solve(problem, stop=Gap(1e-3), max_iter=4000)
    assert result.certificate == "gap"
    assert result.gap <= 1e-3 * result.objective
    # Any point's objective is above the optimum, and so above every true lower bound.
    better = solve(problem, x0=result, tol=0, max_iter=1000).objective
    assert all(record.objective - record.gap <= better for record in result.history)


@pytest.mark.parametrize("offset", [0, 2000])
@pytest.mark.parametrize("loss", ["squares in E", "squares in F", "absolute", "logistic"])
def test_regression_with_an_intercept_ends_with_a_true_gap(loss, offset):
    X, G, signs = np.c_[A + offset, np.ones(12)], L1(weight=[0.5] * 4 + [0]), np.sign(B)
    w, c = cp.Variable(4), cp.Variable()
    fit = A @ w + c
    problem, cost = {
        "squares in E": (Problem(G, E=LeastSquares(X, B)), cp.sum_squares(fit - B) / 2),
        "squares in F": (Problem(G, SquaredL2(B), X), cp.sum_squares(fit - B) / 2),
        "absolute": (Problem(G, L1(B), X), cp.norm1(fit - B)),
        "logistic": (Problem(G, Logistic(signs), X), cp.sum(cp.logistic(cp.multiply(-signs, fit)))),
    }[loss]
    optimum = cp.Problem(cp.Minimize(cost + cp.norm1(w) / 2)).solve(cp.CLARABEL)
    result = solve(problem, stop=Gap(1e-5), max_iter=4000)
    assert result.certificate == "gap"
    assert all(r.objective - r.gap <= optimum * (1 + 1e-7) for r in result.history)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
def test_single_precision_on_raw_data_ends():
    normal = np.random.default_rng(2).standard_normal
    X, b = normal((30, 8)) * np.logspace(0, 2, 8) + 50, normal(30)
    x = cp.Variable(8)
    optimum = cp.Problem(cp.Minimize(cp.norm1(X @ x - b) + cp.norm1(x))).solve(cp.CLARABEL)
    result = solve(Problem(L1(), L1(np.float32(b)), np.float32(X)), max_iter=3000)
    assert result.status in (Status.CONVERGED, Status.PRECISION_LIMIT)
    assert result.objective == pytest.approx(optimum, 1e-3)
