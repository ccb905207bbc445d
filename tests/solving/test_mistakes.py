"""Faults that users of other libraries have met, and mistakes that users make."""

import itertools

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

from splitting import ConvergenceWarning, Problem, Status, iterate, solve
from splitting.algorithms import FISTA, ICPDPS, PDPS, DouglasRachford, Halpern, Restarted
from splitting.functions import L1, Box, Linear, NonNegative, Point, SquaredL2, Zero
from splitting.imaging import denoising
from splitting.operators import FromCallables
from splitting.steprules import ConstantSteps, InertialSteps, NesterovSteps
from tests.solving.algorithms import PRIMAL_DUAL

STIFF = Problem(SquaredL2([1.0]), SquaredL2(), np.array([[10.0]]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("s", [1e-6, 1.0, 1e6])
def test_rounding_leaves_the_gap_finite(s, dtype):
    problem = denoising(np.array([0, s], dtype), s / 4)
    result = solve(problem)
    assert result.certificate == "gap"
    assert_allclose(result.x, [s / 4, 3 * s / 4], rtol=1e-3)
    assert problem.gap(result.x, result.y) < np.inf == problem.gap(result.x, 1.01 * result.y)


def test_good_steps_pass_and_bad_ones_are_refused_with_their_numbers():
    assert_allclose(solve(STIFF, PDPS(), tol=1e-12).x, 1 / 101, rtol=1e-4)
    with pytest.raises(ValueError, match="τσ‖K‖² ≤ 1, but 100 > 1"):
        solve(STIFF, PDPS(ConstantSteps(tau=1, sigma=1)))
    with pytest.raises(ValueError, match="strong convexity of G"):
        solve(STIFF, ICPDPS(InertialSteps(gamma=2)))


def test_steps_given_in_double_precision_promote_nothing():
    steps = ConstantSteps(tau=np.float64(0.5), sigma=np.float64(0.5))
    result = solve(denoising(np.float32([0, 1]), np.float64(0.25)), PDPS(steps))
    assert result.x.dtype == result.y.dtype == np.float32


@pytest.mark.parametrize("runner", ["array", "compiled"])
def test_an_operator_that_returns_its_argument(runner):
    x0, b = np.zeros(2), np.array([3, 0.5])
    x0.flags.writeable = b.flags.writeable = False
    result = solve(Problem(SquaredL2(b), L1(), pylops.Identity(2)), x0=x0, tol=1e-10, runner=runner)
    assert_allclose(result.x, [2, 0], atol=1e-4)


def test_the_first_steps_use_the_start_and_are_the_new_iterates():
    steps = PDPS(ConstantSteps(tau=0.5, sigma=0.5))
    state = next(iterate(Problem(SquaredL2([1.0]), L1()), steps, x0=[4.0], y0=[0.5]))
    assert_allclose([state.x, state.y], [[17 / 6], [1]])
    fista = iterate(
        Problem(L1(), E=SquaredL2([3.0])), FISTA(NesterovSteps(tau=0.5)), runner="compiled"
    )
    kept = list(itertools.islice(fista, 3))
    assert_allclose([state.x[0] for state in kept], [1, 1.5, 1.820438], atol=1e-6)


@pytest.mark.parametrize("algorithm", PRIMAL_DUAL, ids=repr)
def test_it_does_not_stop_because_x_stood_still(algorithm):
    result = solve(denoising([0.0, 1.0], 0.25), algorithm, x0=[0, 1], check_every=1)
    assert_allclose(result.x, [0.25, 0.75], atol=1e-3)


@pytest.mark.parametrize(
    "adjoint", [lambda y: y, lambda y: -np.roll(y, -1), lambda y: 1.01 * np.roll(y, -1)]
)
def test_a_wrong_adjoint_is_refused(adjoint):
    problem = Problem(
        SquaredL2(np.ones(9)), L1(), FromCallables(lambda x: np.roll(x, 1), adjoint, 9, 9)
    )
    with pytest.raises(ValueError, match=r"adjoint .* is wrong"):
        solve(problem)
    assert solve(problem, check_adjoint=False, tol=0, max_iter=1).iterations == 1


@pytest.mark.parametrize("algorithm", [None, PDPS(), ICPDPS()], ids=repr)
@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Problem(NonNegative(), Point([-1.0]), np.ones((1, 2))), "infeasible"),
        (Problem(Box(0, 1), Point([1.0, 1.5]), np.ones((2, 2))), "infeasible"),
        (Problem(Linear([1.0, 1.0]), L1(), np.array([[1.0, -1.0]])), "unbounded"),
    ],
)
def test_a_problem_without_a_solution_does_not_converge(problem, cause, algorithm):
    with pytest.warns(ConvergenceWarning, match=cause):
        result = solve(problem, algorithm, tol=1e-3, max_iter=3000)
    assert not result.converged
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("wrap", [lambda a: a, Restarted, Halpern])
def test_divergence_keeps_a_finite_iterate(wrap):
    reckless = wrap(PDPS(ConstantSteps(tau=10, sigma=10), check=False))
    with pytest.warns(ConvergenceWarning, match="steps"):
        result = solve(STIFF, reckless)
    assert result.status is Status.DIVERGED
    assert np.isfinite([result.x, result.y]).all()


def test_running_out_of_steps_warns_only_short_of_a_tolerance(recwarn):
    assert solve(STIFF, tol=0, max_iter=3).iterations == 3
    assert not recwarn
    with pytest.warns(ConvergenceWarning, match="max_iter = 3"):
        solve(STIFF, max_iter=3)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: solve(STIFF, x0=[np.nan]), "x0 contains NaN"),
        (lambda: solve(STIFF, x0=[1, 2]), r"x0 has shape \(2,\)"),
        (lambda: solve(STIFF, tol=-1), "tol"),
        (lambda: solve(STIFF, PDPS), "instance"),
        (lambda: solve(STIFF, FISTA()), "would ignore F"),
        (lambda: solve(STIFF, DouglasRachford()), "no K"),
        (lambda: solve(STIFF, Halpern(Restarted(PDPS()))), "twice"),
        (lambda: solve(Problem(Zero(), L1())), "shape of x"),
        (lambda: Problem(SquaredL2([1, 2]), L1(), np.eye(3)), "shape"),
    ],
)
def test_errors_name_the_cause(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()
