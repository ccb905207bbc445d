"""The prox of a sum that fits no rule: how exact it is, and what it says when it is not."""

import math

import numpy as np
import pytest

from splitting import functions as F
from splitting._core.blocks import Blocks
from splitting.testing import check_function
from tests.functions.calculus.random_terms import as_a_users
from tests.functions.sampling import assert_close, draw

SHAPE = (3, 40)
PAIRS = {
    "l1 on a box": (F.L1(0.3), F.Box(-0.25, 1)),
    "sparse groups": (0.5 * F.L1(), F.L21()),
    "a cone and a ball": (F.NonNegative(), F.L2Ball()),
    "a square and a simplex": (F.SquaredL2(0.1, 3.0), F.Simplex()),
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize(("f", "g"), PAIRS.values(), ids=PAIRS)
def test_the_iteration_gives_the_closed_form(f, g, size, dtype, rng):
    closed, iterated = f + g, as_a_users(f, ()) + as_a_users(g, ())
    assert closed.has_exact_prox
    assert not iterated.has_exact_prox
    v = draw(rng, SHAPE, dtype, size)
    p = iterated.prox(v, 0.7)
    assert p.dtype == dtype
    assert iterated(p) < math.inf
    assert_close(p, closed.prox(v, 0.7), 1e3 * np.finfo(dtype).eps * max(size, 1))


def test_steps_by_entry_blocks_and_complex_points(rng):
    v, steps = draw(rng, SHAPE), rng.uniform(0.1, 3, SHAPE)
    f, doubled = F.L1(1.0) + F.L1(1.0), 2 * F.L1(1.0)
    assert_close(f.prox(v, steps), doubled.prox(v, steps))
    blocks = Blocks([v, draw(rng, (5,), np.complex128)])
    assert_close(f.prox(blocks, Blocks([steps, 0.5])), doubled.prox(blocks, Blocks([steps, 0.5])))


def test_the_laws_hold():
    check_function(F.L1() + as_a_users(F.L2(0.5), ()), examples=6)


def test_a_sum_that_may_fit_a_rule_serves_the_rest_of_the_calculus(rng):
    v, f = draw(rng, (4,)), F.L1() + as_a_users(F.L2(), ())
    for rule in (lambda h: h.envelope(0.5), lambda h: h.conjugate, lambda h: h @ (2 * np.eye(4))):
        assert not rule(f).has_exact_prox
        assert_close(rule(f).prox(v, 0.3), rule(F.L1() + F.L2()).prox(v, 0.3))
    with pytest.raises(NotImplementedError):
        f.conjugate_value(v)


def test_it_says_when_the_domains_do_not_meet(monkeypatch):
    monkeypatch.setattr("splitting.functions._calculus.dykstra._MOST_STEPS", 300)
    with pytest.warns(RuntimeWarning, match="domains may barely meet, or not at all"):
        (F.L2Ball() + F.HalfSpace([1.0, 0.0], -2)).prox([1.0, 1.0], 1.0)


def test_a_term_without_a_prox_leaves_the_sum_without_one():
    with pytest.raises(NotImplementedError, match="no known prox"):
        (F.L1() + F.L1() @ np.tri(3)).prox(np.ones(3), 1.0)
