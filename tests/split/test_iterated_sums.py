"""Sums whose prox iterates are split, unless the algorithm has no place for their terms."""

import cvxpy as cp
import numpy as np
import pytest

from splitting import Problem, solve
from splitting import functions as F
from splitting._split import coarser_splits, dual_of, needs_splitting, resplit, split
from splitting.algorithms import FISTA, PDPS, DavisYin, DouglasRachford
from splitting.operators import Gradient, Identity, Stack
from tests.functions.calculus.random_terms import as_a_users

generator = np.random.default_rng(0)
A, b, c = (generator.standard_normal(shape) for shape in ((8, 6), 8, 6))
FIT = F.LeastSquares(A, 3 * b)
TERMS = {
    "box": (F.Box(-0.25, 1), lambda x: [0, x >= -0.25, x <= 1]),
    "norm": (F.L2(), lambda x: [cp.norm(x)]),
    "half-space": (F.HalfSpace(c, -1), lambda x: [0, c @ x <= -1]),
}


@pytest.fixture(params=TERMS, scope="module")
def case(request):
    """L1 plus a user's function that declares no trait of a rule, and the least of that + FIT."""
    (ours, model), x = TERMS[request.param], cp.Variable(6)
    value, *constraints = model(x)
    objective = cp.Minimize(cp.sum_squares(A @ x - 3 * b) / 2 + cp.norm1(x) + value)
    known = "coupled_axes", "conjugate_value", "conjugate_prox", "conjugate_scale"
    return F.L1() + as_a_users(ours, known), cp.Problem(objective, constraints).solve(cp.CLARABEL)


def test_the_half_space_that_passed_for_a_norm():
    result = solve(
        F.SquaredL2(center=[5, 2, 4, 3]) + F.L1() + F.HalfSpace([1, 2, 3, 4], 1), tol=1e-8
    )
    assert result.converged
    assert result.objective == pytest.approx(735 / 34)
    np.testing.assert_allclose(result.x, np.array([49, 0, 0, -8]) / 17, atol=1e-3)


@pytest.mark.parametrize(
    "posed",
    [
        lambda g: split(FIT + g),
        lambda g: resplit(Problem(g, E=FIT)),
        lambda g: resplit(Problem((2 * (g + 1)).shifted(0.0) / 2 + -1, F.SquaredL2(3 * b), A)),
        lambda g: resplit(Problem(FIT, g)),
        lambda g: resplit(
            Problem(FIT, F.SeparableSum([g, F.Zero()]), Stack([Identity(6), Gradient(6)]))
        ),
    ],
)
def test_the_terms_are_placed_apart(case, posed):
    g, least = case
    assert needs_splitting(g)
    problem = posed(g)
    assert problem.G.has_exact_prox
    assert problem.F.has_exact_prox
    result = solve(problem)
    assert result.converged
    assert result.objective == pytest.approx(least, rel=1e-5)


def test_only_what_may_fit_a_rule_is_kept_together(case):
    fit = F.Quadratic(A.T @ A, -3 * A.T @ b) + 4.5 * float(b @ b)
    objective = fit + case[0] + F.L1Ball(9.0)
    problem = next(coarser_splits(objective))
    assert solve(problem, DavisYin()).objective == pytest.approx(case[1], rel=1e-5)
    assert not list(coarser_splits(FIT + F.L1() + F.Simplex()))


def test_the_dual_variable_of_an_iterated_F(case):
    stated = Problem(FIT, case[0])
    problem = resplit(stated)
    result = solve(problem, tol=1e-10)
    np.testing.assert_allclose(dual_of(stated, problem, result.y), -FIT.gradient(result.x), 1e-3)


def test_an_algorithm_with_no_place_for_the_terms_iterates(case):
    g, least = case
    for problem, algorithm in [
        (Problem(g, E=FIT), FISTA()),
        (FIT + g, FISTA()),
        (Problem(FIT, g), DouglasRachford()),
    ]:
        result = solve(problem, algorithm)
        assert result.converged
        assert result.objective == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("algorithm", [None, PDPS()], ids=repr)
def test_solve_splits_wherever_the_algorithm_allows(case, algorithm):
    g, least = case
    for problem in Problem(g, E=FIT), Problem(g, F.SquaredL2(3 * b), A), Problem(FIT, g):
        result = solve(problem, algorithm)
        assert result.objective == pytest.approx(least, rel=1e-5)
        assert result.converged
