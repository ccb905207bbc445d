"""Small problems with known answers, on data that invite a wrong verdict."""

import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from splitting import ConvergenceWarning, LinearOperator, Problem, ProxFunction, Status, solve
from splitting.algorithms import ADMM, FISTA, PDPS, Backtracking, ForwardBackward, Halpern
from splitting.functions import (
    L1,
    L2,
    L21,
    Box,
    Denoiser,
    LeastSquares,
    Linear,
    NonNegative,
    SquaredL2,
    Zero,
)
from splitting.imaging import denoising, inpainting
from splitting.operators import Gradient

T = np.arange(0, 100, 10.0)
normal = np.random.default_rng(0).standard_normal
A, B = normal((8, 5)), normal(8)
CORNER = np.array([[1, 2], [3, 1]])


def corner(far, K=CORNER):
    return Problem(Box(0, far) + Linear([-1, -1]), Box(-far, [4, 6]), K)


def median(offset):
    return Problem(Zero(), L1(center=offset + np.arange(11) ** 2 / 10), np.ones((11, 1)))


def line(start):
    return np.c_[start + T, np.ones(10)]


# Each is a problem, the first entries of its solution, and how closely they are determined.
KNOWN = {
    **{f"bound {far:g}": (corner(far), [1.6, 1.2], 1e-4) for far in (1e10, 1e20, 1e30, np.inf)},
    "bound, sparse": (corner(1e20, scipy.sparse.csr_array(CORNER)), [1.6, 1.2], 1e-4),
    "bound, foreign": (corner(1e20, pylops.MatrixMult(CORNER * 1.0)), [1.6, 1.2], 1e-4),
    "large variable": (Problem(SquaredL2([0, 1e5]), Box([1, 0]), np.eye(2)), [1], 1e-4),
    "larger variable": (Problem(SquaredL2([0, 1e9]), Box([1, 0]), np.eye(2)), [1], 1e-4),
    "offset": (median(1e7), [1e7 + 2.5], 1e-3),
    "negative offset": (median(-1e5), [-1e5 + 2.5], 1e-3),
    "parallel columns in F": (Problem(Zero(), SquaredL2(T / 2 + 3), line(1.7e9)), [0.5], 1e-3),
    "parallel columns in E": (Problem(Zero(), E=LeastSquares(line(1.7e9), T / 2 + 3)), [0.5], 1e-3),
    "a centre": (Problem(0.1 * L1(), L2(center=[3, 4]), np.eye(2)), [3, 4], 1e-4),
    "integers": (
        Problem(pp.L2().precomposition(-1.0, np.uint8([0, 10, 200])), pp.L1(1.0)),
        [0, 9, 199],
        0.05,
    ),
    "infinite weight": (Problem(SquaredL2([3, 5]), L1(weight=[1, np.inf])), [2, 0], 1e-2),
    "real under complex": (
        Problem(NonNegative(), E=LeastSquares([[1 + 1j], [1]], [2j, 2])),
        [4 / 3],
        1e-2,
    ),
    "real under complex K": (
        Problem(NonNegative(), SquaredL2([2j, 2]), np.array([[1 + 1j], [1]])),
        [4 / 3],
        1e-2,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_known_answer_is_found(name):
    problem, expected, error = KNOWN[name]
    result = solve(problem, max_iter=3000)
    assert result.converged
    assert not np.iscomplexobj(result.x)
    assert_allclose(result.x[: len(expected)], expected, atol=error, rtol=0)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", [PDPS(), Halpern(PDPS()), ADMM()], ids=repr)
@pytest.mark.parametrize("name", [name for name in KNOWN if KNOWN[name][0].F])
def test_a_named_algorithm_is_right_or_does_not_claim_to_be(name, algorithm):
    problem, expected, error = KNOWN[name]
    result = solve(problem, algorithm, max_iter=500)
    assert not result.converged or abs(result.x[: len(expected)] - expected).max() <= error


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize("runner", ["array", "compiled"])
def test_an_offset_in_single_precision(runner):
    step, known = np.zeros((16, 16)), np.ones((16, 16), bool)
    step[:, 8:], known[5:11, 5:11] = 1, False
    problem = inpainting((3000 + step).astype(np.float32), known, 0.05)
    result = solve(problem, max_iter=5000, runner=runner)
    assert result.status in (Status.CONVERGED, Status.PRECISION_LIMIT)
    assert not result.converged or result.objective == pytest.approx(0.794, abs=2e-3)


def test_a_lasso_with_a_tiny_weight_finds_the_truth(rng):
    X, truth = rng.standard_normal((10, 20)), np.zeros(20)
    truth[[3, 11]] = 1, -2
    result = solve(Problem(1e-8 * L1(), E=LeastSquares(X, X @ truth)), max_iter=5000)
    assert result.converged
    assert_allclose(result.x, truth, atol=1e-4)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@pytest.mark.parametrize("place", ["E", "F"])
@pytest.mark.parametrize("shape", [(12,), (6, 5)])
def test_foreign_total_variation_as_G(shape, place, rng):
    image = rng.standard_normal(shape)
    problem = Problem(pp.TV(shape, sigma=0.3), **{place: SquaredL2(image.ravel())})
    result = solve(problem, max_iter=2000)
    if result.converged:
        best = solve(denoising(image, 0.3), tol=1e-9, max_iter=5000)
        assert_allclose(result.x.reshape(shape), best.x, atol=1e-2)
    else:
        assert "exact" in result.message


@pytest.mark.parametrize("place", ["G", "F", "whole"])
def test_a_sum_without_a_prox(place):
    K, data = Gradient(5), SquaredL2(A[0])
    rough = 0.2 * L1() @ K + 0.1 * L1(B) @ A
    problem = {"G": Problem(rough, E=data), "F": Problem(data, rough), "whole": data + rough}[place]
    stacked = np.r_[0.2 * np.diff(np.eye(5), axis=0), 0.1 * A]
    by_hand = Problem(data, L1(np.r_[np.zeros(4), 0.1 * B]), stacked)
    result, expected = (solve(p, tol=1e-9, max_iter=5000) for p in (problem, by_hand))
    assert result.converged
    assert_allclose(result.x, expected.x, atol=1e-4)
    if place == "F":
        assert_allclose(result.y, A[0] - expected.x, atol=1e-3)
    else:
        assert result.y is None or place == "whole"


class Held(LinearOperator):
    def __init__(self, M):
        super().__init__(M.shape[1], M.shape[0])
        self.M = M

    def apply(self, x):
        return self.M @ x

    def adjoint(self, y):
        return self.M.T @ y


@pytest.mark.parametrize("place", ["K", "E", "G", "sum"])
@pytest.mark.parametrize("form", [np.asarray, Held, pylops.MatrixMult, scipy.sparse.csr_array])
def test_data_changed_in_place_give_the_new_answer_or_an_error(form, place):
    M = A.copy()
    operator, ridge = form(M), SquaredL2()
    problem = {
        "K": lambda: Problem(ridge, SquaredL2(B), operator),
        "E": lambda: Problem(ridge, E=LeastSquares(operator, B)),
        "G": lambda: Problem(LeastSquares(operator, B), ridge),
        "sum": lambda: ridge + SquaredL2(B) @ operator,
    }[place]()
    assert solve(problem, tol=1e-10, max_iter=2000).converged
    M *= 3
    if scipy.sparse.issparse(operator):
        operator.data *= 3
    try:
        result, refusal = solve(problem, tol=1e-10, max_iter=2000), ""
    except ValueError as error:
        result, refusal = None, str(error)
    if result is None:
        assert "changed" in refusal
    else:
        assert result.converged
        assert_allclose(result.x, np.linalg.solve(M.T @ M + np.eye(5), M.T @ B), atol=1e-4)


class Tripled(L1):
    """It has L1's prox, which is not its own."""

    def __call__(self, x):
        return 3 * super().__call__(x)


class TripledBowl(SquaredL2):
    def __call__(self, x):
        return 3 * super().__call__(x)


@pytest.mark.parametrize("runner", ["array", "compiled"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: Problem(SquaredL2([5.0, 1.0]), Tripled()),
        lambda: Problem(Tripled(), E=SquaredL2([5.0, 1.0])),
        lambda: Problem(L1(), E=TripledBowl([5.0, 1.0])),
        lambda: SquaredL2([5.0, 1.0]) + 2 * Tripled(),
    ],
    ids=["F", "G", "E", "sum"],
)
def test_a_subclass_that_replaces_only_the_value_is_refused(build, runner):
    with pytest.raises((TypeError, ValueError, NotImplementedError), match="Tripled"):
        solve(build(), max_iter=500, runner=runner)


def test_a_foreign_subclass_is_solved_as_itself():
    class Thrice(pp.L21):
        def __call__(self, x):
            return 3 * super().__call__(x)

        def prox(self, x, tau):
            return pp.L21(2, 3 * self.sigma).prox(x, tau)

    data, K = SquaredL2(A), Gradient(A.shape)
    result = solve(Problem(data, Thrice(2, 0.1), K), tol=1e-8, max_iter=3000)
    best = solve(Problem(data, 0.3 * L21(), K), tol=1e-8, max_iter=3000)
    assert_allclose(result.x, best.x, atol=1e-3)


class Wells(ProxFunction):
    """Σ (x² − 1)² + 0.3x, whose lower well is on the left."""

    shape = (2,)

    def __call__(self, x):
        return float(np.sum((x**2 - 1) ** 2 + 0.3 * x))

    def gradient(self, x):
        return 4 * x * (x**2 - 1) + 0.3


@pytest.mark.parametrize("start", [[2.0, 1.5], [0.5, 0.5], [1.0, -1.0]])
@pytest.mark.parametrize(
    ("F", "algorithm"), [(None, None), (None, Backtracking(FISTA())), (0.01 * L1(), None)], ids=repr
)
def test_two_wells_get_no_gap(F, algorithm, start):
    with pytest.warns(ConvergenceWarning, match="not convex"):
        result = solve(Problem(Box(-2, 2), F, E=Wells()), algorithm, x0=start, max_iter=2000)
    assert result.certificate is None
    assert {result.gap, *(record.gap for record in result.history)} == {np.inf}


NOT_CONVEX = [None, ADMM(), ADMM(penalty=2.0), ForwardBackward()]


def assert_a_fixed_point_only(result):
    assert (result.certificate, result.gap) == ("fixed point", np.inf)
    assert "fixed point" in result.message


@pytest.mark.parametrize("runner", ["array", "compiled"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("algorithm", NOT_CONVEX, ids=repr)
def test_a_denoiser_is_called_with_one_strength(algorithm, dtype, runner):
    strengths = []

    def shrink(x, strength):  # the prox of ½‖x‖²
        strengths.append(float(strength))
        return x / (1 + strength**2)

    problem = Problem(Denoiser(shrink), E=LeastSquares(A.astype(dtype), B.astype(dtype)))
    result = solve(problem, algorithm, max_iter=2000, runner=runner)
    assert_a_fixed_point_only(result)
    assert result.x.dtype == dtype
    assert_allclose(result.x, np.linalg.solve(A.T @ A + np.eye(5), A.T @ B), atol=2e-3)
    assert max(strengths) == pytest.approx(min(strengths), 1e-6)


@pytest.mark.parametrize("algorithm", NOT_CONVEX, ids=repr)
@pytest.mark.parametrize("penalty", [pp.L0(0.3), pp.SCAD(0.3)], ids=["L0", "SCAD"])
def test_a_foreign_penalty_that_is_not_convex(penalty, algorithm):
    Q, truth = np.linalg.qr(A)[0], np.array([3.0, 0, 0, -4, 0])
    problem = Problem(penalty, E=LeastSquares(Q, Q @ (truth + np.array([0, 0.05, 0, 0, -0.02]))))
    result = solve(problem, algorithm, max_iter=2000)
    assert_a_fixed_point_only(result)
    assert_allclose(result.x, truth, atol=1e-3)


@pytest.mark.parametrize(
    ("objective", "right"),
    [
        (SquaredL2([1e6, 0.3, 5]) + Box(0, 1), [1, 0.3, 1]),
        (SquaredL2([3, 4]) + L1() + 1e12, [2, 3]),
    ],
)
def test_a_large_objective_does_not_end_a_run_at_its_first_steps(objective, right):
    assert_allclose(solve(objective).x, right, atol=1e-4)
    assert_allclose(solve(Problem(objective)).x, right, atol=1e-4)
