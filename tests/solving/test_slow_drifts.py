"""Moves that cross no kink: the error is linear in the residual, and x hardly travels."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

from splitting import imaging, solve
from splitting._solving.criteria import Criterion
from splitting._solving.tolerances import Judgement
from splitting.functions import L1, L21, Box, LeastSquares, Simplex, SquaredL2, Zero
from splitting.operators import Convolution, FromCallables, Gradient, Matrix
from splitting.stopping import Gap
from tests.solving.near_ties import draw_near_tie
from tests.solving.pictures import draw_picture
from tests.solving.transformed import outcome

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")

WIDTH = 3


def assert_right(result, optimum, tol):
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=10 * tol)


def stripe(n, fit=1.0, prior=1.0, blur=None):
    """TV-L1, whose answer keeps the stripe if fit > prior and else removes it; and the optimum."""
    image = np.zeros((n, n))
    image[:, :WIDTH] = 1
    data = L1(center=image, weight=fit)
    data = data if blur is None else data @ Convolution(blur, image.shape)
    return data + WIDTH * prior * L21() @ Gradient(image.shape), n * WIDTH * min(fit, prior)


@pytest.mark.parametrize(("n", "excess"), [(16, 2e-5), (40, 2e-5), (128, 6e-5), (128, -6e-5)])
def test_a_plateau_near_the_weight_at_which_it_jumps(n, excess):
    problem, optimum = stripe(n, prior=1 + excess)
    assert_right(solve(problem, tol=1e-6), optimum, 1e-6)


@pytest.mark.parametrize(
    ("n", "term", "change", "blur"),
    [
        (128, "prior", 4e-4, None),
        (128, "fit", 2e-5, None),
        (40, "prior", 6e-5, np.array([[1], [2], [1]]) / 4),  # along the stripe, which it keeps
    ],
)
def test_a_warm_start_from_the_other_side_of_the_jump(n, term, change, blur):
    earlier = solve(stripe(n, blur=blur, **{term: 1 + change})[0], tol=1e-7)
    problem, optimum = stripe(n, blur=blur, **{term: 1 - change})
    assert_right(solve(problem, x0=earlier, tol=1e-6), optimum, 1e-6)


@pytest.mark.parametrize("walls", [Zero(), Box(0, 1), Box(-5, 5)], ids=repr)
def test_two_plateaus_that_drift_opposite_ways(walls):
    image, weight = np.zeros((128, 128)), np.ones((128, 128))
    image[:, :WIDTH] = image[:, -WIDTH:] = 1
    weight[:, :WIDTH], weight[:, -WIDTH:] = 1 + 1e-4, 1 - 1e-4
    problem = L1(center=image, weight=weight) + walls + WIDTH * L21() @ Gradient(image.shape)
    assert_right(solve(problem, tol=1e-6), 128 * WIDTH * (2 - 1e-4), 1e-6)


@pytest.mark.parametrize(
    ("seed", "path"),
    [
        pytest.param(7, "medium", id="a ramp between pinned pixels"),
        pytest.param(29, "medium", id="a ramp in a gap of the weights"),
        pytest.param(30, "medium", id="a ramp between samples"),
        pytest.param(16, "small", id="a slope beyond Huber's range"),
        pytest.param(278, "small", id="a cost that now pulls off a wall"),
    ],
)
def test_near_ties(seed, path):
    result, fault = outcome(draw_near_tie(seed, np.float64), np.float64, path, max_iter=10_000)
    assert (result.converged, fault) == (True, None)


@pytest.mark.parametrize("form", ["callables", "sparse matrix"])
def test_a_ramp_in_a_gap_that_the_operator_does_not_declare(form):
    line, known = np.repeat([0.0, 1, 0], [8, 12, 8]), np.repeat([1.0, 0, 1, 0, 1], [4, 8, 4, 8, 4])
    weight, shape, u = 0.1 + 3e-4 * np.linspace(-1, 1, 28), (120, 28), cp.Variable(28)
    fit = cp.sum_squares(cp.multiply(known, u - line)) / 2
    optimum = cp.Problem(cp.Minimize(fit + weight[:-1] @ cp.abs(cp.diff(u)))).solve(cp.CLARABEL)
    A = FromCallables(known.__mul__, known.__mul__, shape, shape)
    if form == "sparse matrix":
        A = Matrix(scipy.sparse.diags(np.tile(known, 120)).tocsr(), in_shape=shape, out_shape=shape)
    prior = L21(weight=np.broadcast_to(weight, shape)) @ Gradient(shape)
    result = solve(LeastSquares(A, np.broadcast_to(known * line, shape)) + prior, tol=1e-5)
    assert_right(result, 120 * optimum, 1e-5)


@pytest.mark.parametrize("boundary", ["neumann", "circular"])
def test_the_guard_by_tiles_bounds_the_error_more_tightly_in_gaps(boundary, rng):
    image = imaging.shepp_logan(144) + 0.1 * rng.standard_normal((144, 144))
    problem = SquaredL2(image, rng.random(image.shape) < 0.5)
    problem += 0.1 * L21() @ Gradient(image.shape, boundary=boundary)
    optimum, seen = solve(problem, stop=Gap(1e-7)).objective, []

    class Watch(Criterion):
        def _judge(self, s):
            now = s.now
            seen.append((now.objective - optimum, now.guard_by_tiles(), now.guard_on_a_grid(0.0)))
            return Judgement()

    solve(problem, stop=Watch(), max_iter=400, check_every=100)
    assert len(seen) >= 4
    assert all(error <= by_tiles < by_transform for error, by_tiles, by_transform in seen)


def test_a_plateau_in_a_noisy_picture():
    result, fault = outcome(draw_picture(1769, np.float64), np.float64, "medium", max_iter=6000)
    assert (result.converged, fault) == (True, None)


@pytest.mark.parametrize("penalty", ["L1", "L1 of a tall matrix", "simplex"])
def test_nearly_parallel_columns_under_a_penalty(penalty):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((300, 600)) / 17
    sparse = abs(rng.standard_normal(600)) * (rng.random(600) < 0.1)
    b = B @ sparse + 0.05 * rng.standard_normal(300)
    A = np.hstack([B, B + 1e-3 * rng.standard_normal(B.shape) / 17])
    x, twice = cp.Variable(1200), scipy.sparse.vstack(2 * [scipy.sparse.eye(1200)]).tocsr()
    ours, theirs, constraints = {
        "L1": (0.05 * L1(), 0.05 * cp.norm1(x), []),
        "L1 of a tall matrix": (0.025 * L1() @ twice, 0.05 * cp.norm1(x), []),
        "simplex": (Simplex(20.0), 0, [x >= 0, cp.sum(x) == 20]),
    }[penalty]
    reference = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + theirs), constraints)
    assert_right(solve(LeastSquares(A, b) + ours, tol=1e-5), reference.solve(cp.CLARABEL), 1e-5)


@pytest.mark.parametrize(
    "other", [Zero(), Box(-9, 9), Box(0, np.inf), 1e-9 * SquaredL2()], ids=repr
)
def test_a_sparse_start_whose_columns_have_gained_better_twins(other):
    """A few entries hold all of the penalty, so each that appears is far larger than the mean."""
    rng, gain = np.random.default_rng(0), 1.003
    B = rng.standard_normal((60, 800)) / 8
    b = B @ (rng.random(800) * (rng.random(800) < 0.01)) + 0.02 * rng.standard_normal(60)
    old, best = (solve(LeastSquares(B, b) + w * L1() + other, tol=1e-9) for w in (0.1, 0.1 / gain))
    problem = LeastSquares(np.hstack([B, gain * B]), b) + 0.1 * L1() + other
    assert_right(solve(problem, x0=np.r_[old.x, 0 * old.x], tol=1e-4), best.objective, 1e-4)


def test_channels_that_the_data_hardly_tell_apart(rng):
    """All of the picture belongs in the second channel, where its variation costs less."""
    image, gain = imaging.shepp_logan(64) + 0.05 * rng.standard_normal((64, 64)), 1.01
    shape = (2, *image.shape)
    maps = lambda x: x[0] + gain * x[1], lambda y: np.stack([y, gain * y])
    fit = LeastSquares(FromCallables(*maps, shape, image.shape), image)
    problem = fit + 0.1 * L21() @ Gradient(shape, axes=(1, 2)) + Box(-9, 9)
    optimum = solve(imaging.denoising(image, 0.1 / gain), tol=1e-6).objective
    assert_right(solve(problem, tol=1e-4), optimum, 1e-4)


def test_a_warm_start_in_the_half_that_the_data_now_see_less_well(rng):
    """The old half is still at rest. Only the empty one feels that the gain has changed."""
    n = 80
    image = np.pad(imaging.shepp_logan(n - 16) + 0.05 * rng.standard_normal((n - 16, n - 16)), 8)

    def halves(gain):
        maps = lambda x: x[:, :n] + gain * x[:, n:], lambda y: np.hstack([y, gain * y])
        fit = LeastSquares(FromCallables(*maps, (n, 2 * n), image.shape), image)
        return fit + 0.1 * L21() @ Gradient((n, 2 * n)) + Box(-9, 9)

    earlier = solve(halves(0.99), tol=1e-6, max_iter=1000)
    optimum = solve(imaging.denoising(image, 0.1 / 1.01), tol=1e-6).objective
    assert_right(solve(halves(1.01), x0=earlier, tol=1e-4), optimum, 1e-4)


def test_a_sparse_picture_in_the_channel_that_the_data_now_see_less_well():
    """The pull is in the channels' means, which the few pixels in use have to take."""
    image, shape, gain = np.zeros((80, 80)), (2, 80, 80), 1.0025
    image[30:34, 40:44], image[50:53, 20:25] = 1, 2

    def channels(gain):
        maps = lambda x: x[0] + gain * x[1], lambda y: np.stack([y, gain * y])
        fit = LeastSquares(FromCallables(*maps, shape, image.shape), image)
        return fit + 0.01 * L21() @ Gradient(shape, axes=(1, 2)) + 0.1 * L1()

    earlier = solve(channels(1 / gain), x0=solve(channels(0.97)), max_iter=300)
    alone = SquaredL2(image) + (0.01 / gain) * L21() @ Gradient(image.shape) + (0.1 / gain) * L1()
    assert_right(solve(channels(gain), x0=earlier, tol=1e-4), solve(alone).objective, 1e-4)


@pytest.mark.parametrize(("seed", "dtype"), [(856, np.float32), (1720, np.float64)])
def test_a_plateau_whose_pull_is_mostly_in_the_mean(seed, dtype):
    result, fault = outcome(draw_near_tie(seed, dtype), dtype, "many", max_iter=1500)
    assert (result.converged, fault) == (True, None)
