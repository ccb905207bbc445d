"""Problems on which the error hides from the residuals, or behind rounding."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
import scipy.optimize
import scipy.sparse.linalg

from splitting import Problem, ProxFunction, Status, imaging, solve
from splitting.algorithms import FISTA, PDPS
from splitting.functions import L1, L21, Box, Denoiser, LeastSquares, Linear, Point, SquaredL2, Zero
from splitting.operators import Convolution, FromCallables, Gradient, XRay
from splitting.steprules import ConstantSteps
from tests.solving.paths import taking

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")


def twin_columns(rng, m, n, distance):
    A, e = rng.standard_normal((m, n)), rng.standard_normal(m)
    A[:, 1] = A[:, 0] + distance * e
    b = A @ rng.standard_normal(n) + e + 0.3 * rng.standard_normal(m)
    return A, b, np.sum((A @ np.linalg.lstsq(A, b)[0] - b) ** 2) / 2


def test_nearly_parallel_columns_of_a_large_matrix(rng):
    A, b, optimum = twin_columns(rng, 1800, 900, 1e-6)
    result = solve(LeastSquares(A, b))
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("distance", [1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("place", ["E", "F"])
def test_nearly_parallel_columns_without_a_matrix(place, distance, dtype, rng):
    A, b, _ = twin_columns(rng, 400, 200, distance)
    A, b = A.astype(dtype).astype(float), b.astype(dtype)
    optimum = np.sum((A @ np.linalg.lstsq(A, b)[0] - b) ** 2) / 2
    K = FromCallables(A.dot, A.T.dot, 200, 400)
    problem = (
        Problem(Zero(), SquaredL2(b), K) if place == "F" else Problem(Zero(), E=LeastSquares(K, b))
    )
    result = solve(problem, tol=1e-4, max_iter=300)
    assert not result.converged or result.objective <= optimum * (1 + 1e-3)


@pytest.mark.parametrize("first_year", [0, 2000])
def test_many_straight_lines_as_one_operator(first_year, rng):
    count, design = 3000, np.c_[np.ones(6), first_year + np.arange(6.0)]
    data = rng.standard_normal((count, 1)) * np.arange(6) + 0.1 * rng.standard_normal((count, 6))
    A = scipy.sparse.linalg.LinearOperator(
        (6 * count, 2 * count),
        matvec=lambda x: (x.reshape(-1, 2) @ design.T).ravel(),
        rmatvec=lambda y: (y.reshape(-1, 6) @ design).ravel(),
        dtype=float,
    )
    with taking("large"):
        result = solve(LeastSquares(A, data.ravel()), tol=1e-4, max_iter=150)
    assert result.converged or first_year
    assert (
        not result.converged
        or result.objective <= 1.001 * np.linalg.lstsq(design, data.T)[1].sum() / 2
    )


@pytest.mark.parametrize("gain", [0.0, 1e-5])
def test_a_mean_that_the_blur_hardly_passes(gain, rng):
    kernel, image = np.array([[0, 1, 0], [1, gain - 4, 1], [0, 1, 0]]), imaging.shepp_logan(64)
    blur = Convolution(kernel, image.shape)
    data = blur @ image + 0.01 * rng.standard_normal(image.shape)
    problem = Problem(Zero(), 0.1 * L21(), Gradient(image.shape), LeastSquares(blur, data + 0.05))
    result = solve(problem, tol=3e-3, max_iter=2500)
    misfit = np.mean(blur @ result.x - data - 0.05)
    assert result.converged == (gain == 0) or abs(misfit) < 1e-3


def edge(size):
    step, known = np.zeros((size, size)), np.ones((size, size), bool)
    step[:, size // 2 :] = 1
    known[size // 3 : size // 2 + 9, size // 3 : size // 2 + 9] = False
    return step, known


@pytest.mark.parametrize("offset", [1.7e9, -5e9])
def test_an_offset_does_not_make_an_optimum_zero(offset, rng):
    image = offset + 1e-3 * (edge(32)[0] + 0.1 * rng.standard_normal((32, 32)))
    optimum = solve(imaging.denoising(image - offset, 1e-4)).objective
    result = solve(imaging.denoising(image, 1e-4), max_iter=3000)
    assert result.status in (Status.CONVERGED, Status.PRECISION_LIMIT)
    assert result.objective == pytest.approx(optimum, rel=1e-5 if result.converged else 0.03)


@pytest.mark.parametrize("path", ["small", "large"])
def test_nor_in_single_precision(path):
    """The last digits of so few pixels need this offset to outweigh the optimum."""
    (step, known), offset = edge(32), 300_000
    best = solve(imaging.inpainting(step, known, 0.01), tol=1e-4).x
    problem = imaging.inpainting(np.float32(offset + step), known, 0.01)
    with taking(path):
        result = solve(problem, max_iter=20_000)
    assert result.x.dtype == np.float32
    assert result.status in (Status.CONVERGED, Status.PRECISION_LIMIT)
    rounded = problem.objective(np.float32(offset + best))
    assert result.objective <= rounded * (1.001 if result.converged else 1.05)


def test_single_precision_data_go_on_in_double(rng):
    image, known = imaging.shepp_logan(128), rng.random((128, 128)) < 0.3
    problem = imaging.inpainting(np.float32(1000 + image), known, 0.05)
    best = solve(imaging.inpainting(image, known, 0.05), tol=1e-5)
    result = solve(problem)
    assert result.objective <= 1.001 * problem.objective(np.float32(1000 + best.x))


@pytest.mark.parametrize("hole", [1, 12])
def test_a_hole_that_short_steps_have_not_begun_to_fill(hole):
    image, known = 1e4 + imaging.shepp_logan(96), np.ones((96, 96), bool)
    known[40 : 40 + hole, 40 : 40 + hole] = False
    problem = imaging.inpainting(image, known, 0.1)
    short = PDPS(ConstantSteps(tau=0.3))
    assert not solve(problem, short, tol=1e-2, max_iter=300).converged


@pytest.mark.parametrize("seed", [0, 5, 6])
@pytest.mark.parametrize("path", ["small", "medium"])
def test_a_past_peak_excuses_no_row(path, seed):
    """Some rows end with terms far smaller than those that they start with."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((12, 8)) * (rng.random((12, 8)) < 0.35)
    inside = 10 ** rng.uniform(-3, 6, 8)
    b = A @ inside + abs(A) @ inside * rng.random(12) * (rng.random(12) < 0.5)
    cost, top = rng.uniform(-1, 1, 8), 10 * inside.max()
    problem = Problem(Box(0, top) + Linear(cost), Box(None, b), A)
    with taking(path):
        result = solve(problem, x0=np.full(8, top), tol=1e-3, max_iter=2000)
    assert result.converged
    assert np.all(A @ result.x - b <= 1e-2 * (abs(A) @ abs(result.x) + abs(b)))
    optimum = scipy.optimize.linprog(cost, A, b, bounds=(0, top)).fun
    assert cost @ result.x == pytest.approx(optimum, rel=1e-2)


@pytest.mark.parametrize("weight", [1e-3, 1e-5, 1.0])
@pytest.mark.parametrize("algorithm", [None, FISTA()], ids=repr)
def test_slow_steps_are_no_fixed_point(weight, algorithm):
    known = np.ones((32, 32), bool)
    known[10:22, 10:22] = False
    eigenvalues = Gradient(known.shape).gram_structure().eigenvalues

    def smooth(x, strength):
        spectrum = scipy.fft.dctn(x, norm="ortho") / (1 + strength**2 * eigenvalues)
        return scipy.fft.idctn(spectrum, norm="ortho").astype(x.dtype)

    fit = SquaredL2(np.float32(known), known)
    result = solve(Problem(weight * Denoiser(smooth), E=fit), algorithm, max_iter=600)
    assert result.converged or weight < 1
    assert not result.converged or abs(result.x - 1).max() < 0.01


@pytest.mark.parametrize("offset", [1e3, 1e5])
def test_a_noisy_picture_far_from_the_origin_in_single_precision(offset, rng):
    noisy = np.float32(offset + imaging.shepp_logan(128) + rng.normal(0, 0.1, (128, 128)))
    known = rng.random(noisy.shape) < 0.5
    optimum = solve(imaging.inpainting(noisy - np.float64(offset), known, 0.1), tol=1e-5).objective
    result = solve(imaging.inpainting(noisy, known, 0.1), tol=1e-3, max_iter=3000)
    assert result.converged or offset > 1e3
    assert not result.converged or result.objective <= optimum * 1.01


@pytest.mark.parametrize("kind", ["plane", "half-space", "distance"])
def test_a_variable_in_a_small_unit_beside_a_term_that_couples_it(kind):
    """The term's slope is steep in that variable, and yet the others are free along the plane."""
    rng, unit = np.random.default_rng(0), np.array([1e-6, 1.0, 1.0])
    A, b, normal = rng.standard_normal((18, 3)), rng.standard_normal(18), np.array([[1.0, 1, -1]])
    u, b = cp.Variable(3), b + A @ [1.0, 2, 1]
    h, extra, constraints = {
        "plane": (Point([0.0]), 0, [normal @ u == 0]),
        "half-space": (Box(-np.inf, 0.0), 0, [normal @ u <= 0]),
        "distance": (100 * L1(), 100 * cp.norm1(normal @ u), []),
    }[kind]
    optimum = cp.Problem(cp.Minimize(cp.norm1(A @ u - b) + extra), constraints).solve(cp.CLARABEL)
    result = solve(Problem(h @ (normal / unit), L1(b), A / unit))
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("ridge", [1e-12, 1e-6])
@pytest.mark.parametrize("distance", [1.0, 1e-4])
def test_a_faint_ridge_beside_a_bound_neither_delays_nor_excuses(ridge, distance, rng):
    A, b = twin_columns(rng, 120, 40, distance)[:2]
    fit = SquaredL2(b) @ FromCallables(A.__matmul__, A.T.__matmul__, A.shape[1], len(A))
    with taking("many"):
        plain, result = (
            solve(fit + Box(0) + extra, tol=1e-4, max_iter=5000)
            for extra in (Zero(), ridge * SquaredL2())
        )
    rows = np.vstack([A, ridge**0.5 * np.eye(A.shape[1])])
    least = scipy.optimize.nnls(rows, np.pad(b, (0, A.shape[1])))[1] ** 2 / 2
    assert result.converged
    assert result.objective <= least * 1.001
    assert result.iterations <= 2 * plain.iterations


@pytest.mark.parametrize("model", ["scan", "scan with a bound", "regression"])
def test_a_faint_ridge_does_not_hold_a_run_for_its_gap(model, rng):
    if model == "regression":
        A = rng.standard_normal((400, 150))
        problem = L1(rng.standard_normal(400)) @ FromCallables(
            A.__matmul__, A.T.__matmul__, 150, 400
        )
    else:
        A = XRay((32, 32), np.arange(20) * np.pi / 20)
        problem = SquaredL2(A @ imaging.shepp_logan(32)) @ A + L21() @ Gradient(A.in_shape)
        problem += Box(0) if model == "scan with a bound" else Zero()
    with taking("many"):
        plain = solve(problem, tol=1e-4)
        result = solve(problem + 1e-10 * SquaredL2(), tol=1e-4, max_iter=5000)
    assert plain.converged
    assert result.iterations <= 2.5 * plain.iterations
    assert result.objective == pytest.approx(plain.objective, rel=1e-3)


@pytest.mark.parametrize("offset", [1e12, 3e12])
@pytest.mark.parametrize("loss", [L1, lambda data: Box(data - 0.0625, data + 0.0625)])
def test_an_offset_that_takes_most_of_double_precision(loss, offset, rng):
    picture = imaging.shepp_logan(14) + 0.1 * rng.standard_normal((14, 14))
    blur = Convolution(np.outer([1, 2, 1], [1, 2, 1]) / 16, picture.shape)
    data, prior = blur @ picture + offset, 0.05 * L21() @ Gradient(picture.shape)

    def solved(origin):
        ridge = 0.01 * SquaredL2(np.full(picture.shape, origin))
        return solve(loss(data - (offset - origin)) @ blur + ridge + prior, tol=1e-4, max_iter=1500)

    far, near = solved(offset), solved(0.0)
    assert near.converged
    assert not far.converged or far.objective == pytest.approx(near.objective, rel=1e-3)


@pytest.mark.parametrize("level", [0.3, 1e3 / 7])
def test_a_constant_solution_is_no_offset(level, rng):
    A, flat = rng.standard_normal((40, 12)), np.full((5, 6), level)
    assert solve(L1(A @ np.full(12, level)) @ A).converged
    assert solve(imaging.inpainting(flat, rng.random(flat.shape) < 0.5, 0.1)).converged


class Positive(ProxFunction):
    def __call__(self, x):
        return 0.0 if np.all(x >= 0) else np.inf

    def prox(self, x, step):
        return np.maximum(x, 0)


@pytest.mark.parametrize("path", ["small", "many"])
@pytest.mark.parametrize("bound", [Box(0), Box(0) + 1e-9 * SquaredL2(), Positive()], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_an_entry_at_its_bound_that_should_take_over_from_its_twin(seed, bound, path):
    rng = np.random.default_rng(seed)
    A, noise = rng.standard_normal((120, 40)), 0.01 * rng.standard_normal(120)
    A[:, 1] = A[:, 0] + 3e-3 * noise
    b = A @ np.r_[0, 3, rng.random(38) * (rng.random(38) < 0.3)] + noise
    best, misfit = scipy.optimize.nnls(A, b)
    fit = SquaredL2(b) @ FromCallables(A.__matmul__, A.T.__matmul__, 40, 120)
    with taking(path):
        result = solve(fit + bound, x0=np.r_[best[1::-1], best[2:]], tol=1e-4, max_iter=100)
    assert not result.converged or result.objective <= misfit**2 / 2 * 1.001
