"""Ordinary models solved with the catalogue's arguments, and data that change between solves."""

import cvxpy as cp
import numpy as np
import pytest

from splitting import Problem, solve
from splitting import functions as F
from splitting.operators import Gradient


def test_a_center_of_l2_is_used():
    result = solve(Problem(0.1 * F.L1(), F.L2(center=[3, 4]), np.eye(2)), tol=1e-8)
    np.testing.assert_allclose(result.x, [3, 4], atol=1e-5)


def test_an_infinite_weight_is_a_constraint():
    f = F.L1(weight=[1, np.inf])
    assert not f.is_finite
    result = solve(Problem(f, E=F.SquaredL2([3, 5])))
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-6)
    assert result.objective == pytest.approx(15)


def test_a_weight_for_each_pixel():
    tv = F.L21(weight=[[0.1, 0.4, 0]])
    result = solve(Problem(F.SquaredL2([[0, 1, 3]]), tv, Gradient((1, 3))), tol=1e-10)
    np.testing.assert_allclose(result.x, [[0.1, 1.3, 2.6]], atol=1e-4)


def test_a_weight_that_fits_only_by_broadcasting_is_refused():
    with pytest.raises(ValueError, match="one weight for each group"):
        solve(Problem(F.SquaredL2(np.eye(4)), F.L21(weight=np.ones(4)), Gradient((4, 4))))


def test_the_quantile_loss_fits_the_quantile():
    values = np.arange(11.0) ** 2
    result = solve(Problem(F.Zero(), F.Quantile(0.8, values), np.ones((11, 1))), tol=1e-8)
    assert result.x[0] == pytest.approx(np.quantile(values, 0.8), abs=1e-3)


@pytest.mark.parametrize(
    ("loss", "model"),
    [
        (F.Hinge, lambda margins: cp.sum(cp.pos(1 - margins))),
        (F.SquaredHinge, lambda margins: cp.sum_squares(cp.pos(1 - margins))),
        (F.Logistic, lambda margins: cp.sum(cp.logistic(-margins))),
    ],
)
def test_a_classifier_with_a_group_penalty(loss, model, rng):
    A, labels = rng.standard_normal((30, 5)), rng.choice(np.int8([-1, 1]), 30)
    x = cp.Variable(5)
    penalty = 2 * cp.norm(x[[0, 3]]) + 0.5 * cp.norm(x[[1, 2, 4]])
    best = cp.Problem(cp.Minimize(model(cp.multiply(labels, A @ x)) + penalty)).solve("CLARABEL")
    result = solve(Problem(F.GroupL2([1, 2, 2, 1, 2], [2, 0.5]), loss(labels), A), tol=1e-7)
    assert result.converged
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("slot", ["E", "F"])
def test_poisson_counts_with_a_dead_bin(slot, rng):
    A = rng.uniform(0, 1, (12, 4))
    counts, alive = rng.poisson(A @ [5, 0, 9, 2] + 1).astype(float), np.arange(12) != 3
    counts[3] = np.nan
    x = cp.Variable(4, nonneg=True)
    best = cp.Problem(cp.Minimize(cp.sum(cp.kl_div(counts[alive], A[alive] @ x + 1))))
    loss = F.KullbackLeibler(counts, background=1.0, weight=alive)
    rest = {"E": loss @ A} if slot == "E" else {"F": loss, "K": A}
    result = solve(Problem(F.NonNegative(), **rest), tol=1e-7)
    assert result.objective == pytest.approx(best.solve("CLARABEL"), rel=1e-5)


def nearest(f):
    return Problem(f, F.SquaredL2([4.0, -3.0, 0.5]), np.eye(3))


@pytest.mark.parametrize(
    ("make", "before", "after"),
    [
        (lambda a: F.SquaredL2(weight=a), [9.0, 9, 9], [0.0, 0.1, 1]),
        (lambda a: F.L1(weight=a), [1.0, 1, 1], [np.inf, 2, 0]),
        (lambda a: F.Box(upper=a), [1.0, 1, 1], [np.inf, -4, 0]),
        (F.Huber, [5.0, 5, 5], [0.1, 0.2, 0.3]),
        (F.Hinge, [1, 1, 1], [-1, 1, -1]),
        (F.GroupL2, [0, 0, 1], [0, 1, 1]),
        (F.KullbackLeibler, [1, 2, 3], [9, 0, 1]),
    ],
)
def test_data_changed_in_place_give_the_new_answer(make, before, after):
    data = np.array(before)
    problem = nearest(make(data))
    solve(problem)
    data[:] = after
    np.testing.assert_array_equal(solve(problem).x, solve(nearest(make(np.array(after)))).x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (F.Hinge, "labels must be"),
        (F.Huber, "delta must be positive"),
        (F.HalfSpace, "normal must not be zero"),
        (lambda a: F.Box(0.5, a), "the box is empty"),
        (lambda a: F.KullbackLeibler([1, -1, 1], weight=a), "changed in place"),
    ],
)
def test_data_changed_for_the_worse_are_refused(make, message):
    data = np.array([1.0, message != "changed in place", 1.0])
    problem = nearest(make(data))
    solve(problem)
    data[:] = 0
    with pytest.raises(ValueError, match=message):
        solve(problem)
