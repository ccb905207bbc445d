"""A program without a solution ends, and so does its search for a feasible point when asked to."""

import signal
import time

import numpy as np
import pytest
import scipy.optimize

from splitting import Problem, Status, solve
from splitting.functions import Box, Linear, NonNegative, Point
from splitting.operators import FromCallables
from splitting.stopping import TimeLimit

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")


@pytest.mark.parametrize("seed", range(4))
def test_a_cone_on_which_the_cost_falls_is_unbounded(seed):
    """x = 0 is feasible, but there each row's terms vanish with its violation."""
    rng, shape = np.random.default_rng(seed), (12, 16)
    A = rng.standard_normal(shape) * (rng.random(shape) < 0.3) * 10 ** rng.uniform(-1, 2, shape)
    ray = rng.random(16) * (rng.random(16) < 0.4)
    A[:, ray.argmax()] -= A @ ray / ray.max()
    problem = Problem(NonNegative() + Linear(-np.ones(16)), Point(np.zeros(12)), A)
    assert solve(problem, max_iter=3000).status is Status.UNBOUNDED


@pytest.mark.parametrize("n", [6, 30])
def test_a_cycle_that_must_rise_all_the_way_round_is_infeasible(n):
    A = np.c_[np.eye(n) - np.roll(np.eye(n), 1, axis=1), -np.eye(n)]
    lower, cost = np.r_[np.zeros(n), np.arange(n) % 2], np.ones(2 * n)
    reference = scipy.optimize.linprog(
        cost, A_eq=A, b_eq=np.zeros(n), bounds=[(a, None) for a in lower]
    )
    assert "infeasible" in reference.message
    problem = Problem(Box(lower, None) + Linear(cost), Point(np.zeros(n)), A)
    assert solve(problem, max_iter=3000).status is Status.INFEASIBLE


class LongSearch:
    """The first variable runs away, and the others take thousands of steps to meet their equations.

    `at_each_product` is called with the number of products with K so far.
    """

    SIZE = 150

    def __init__(self, at_each_product=lambda count: None):
        self.products, self._at_each_product = 0, at_each_product
        n, adjoint = self.SIZE, lambda y: np.r_[0, y[::-1].cumsum().cumsum()[::-1]]
        target = np.random.default_rng(0).random(n).cumsum().cumsum()
        K = FromCallables(self._apply, adjoint, n + 1, n)
        self.problem = Problem(NonNegative() + Linear(-np.eye(n + 1)[0]), Point(target), K)

    def _apply(self, x):
        self.products += 1
        self._at_each_product(self.products)
        return x[1:].cumsum().cumsum()


@pytest.fixture(scope="module")
def midway():
    """A number of products by which the search is under way, and far from its end."""
    search = LongSearch()
    result = solve(search.problem, max_iter=300)
    assert "no feasible point was found" in result.message
    return search.products


@pytest.fixture
def _ctrl_c_works():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler


def with_a_millisecond_a_product(search, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: search.products / 1000)
    return search


def test_the_search_heeds_a_time_limit(midway, monkeypatch):
    search = with_a_millisecond_a_product(LongSearch(), monkeypatch)
    result = solve(search.problem, tol=1e-6, stop=TimeLimit(midway / 1000), max_iter=5000)
    assert result.status is Status.STOPPED
    assert midway <= search.products <= midway + 200


@pytest.mark.usefixtures("_ctrl_c_works")
@pytest.mark.parametrize(("presses", "products"), [(1, 200), (2, 10)])
def test_the_search_heeds_ctrl_c_and_a_second_one_does_not_wait(
    presses, products, midway, monkeypatch
):
    def press(count):
        for _ in range(presses * (count == midway)):
            signal.raise_signal(signal.SIGINT)

    search = with_a_millisecond_a_product(LongSearch(press), monkeypatch)
    result = solve(search.problem, max_iter=5000)
    assert result.status is Status.INTERRUPTED
    assert midway <= search.products <= midway + products
    assert np.isfinite(result.x).all()
    assert result.objective == pytest.approx(-result.x[0])  # the user's, not the search's
