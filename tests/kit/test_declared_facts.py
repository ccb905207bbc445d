"""The traits and bounds that joint proxes rest on: a true one passes, and a false one is named."""

import math

import numpy as np
import pytest

from splitting import functions as F
from splitting._core.pieces import refresh
from splitting.operators import Diagonal, Sampling
from splitting.testing import check_function

c, w = np.linspace(-1, 1.5, 6), np.array([0.0, 1, 2, 0, 0.5, 3])
INF = math.inf


def declaring(f, **facts):
    """f, as a function of a user's that declares these facts and no others."""
    members = {k: (lambda self, x, v=v: v) if "bounds" in k else v for k, v in facts.items()}
    members |= {"__call__": lambda self, x: f(x), "prox": lambda self, x, t: f.prox(x, t)}
    return type("Declared", (F.ProxFunction,), members)()


@pytest.mark.parametrize(
    ("fact", "value", "right", "wrong"),
    [
        ("is_indicator", True, F.Box(0, 1), F.Box(0, 1) + 0.01),
        ("is_indicator", True, F.L2Ball(), F.L2Ball() + 0.01 * F.L1()),
        ("is_homogeneous", True, F.L1(), F.L1(center=1e-4)),
        ("is_homogeneous", True, F.NonNegative(), F.Box(0, 1e5)),
        ("is_homogeneous", True, F.L2(), F.Huber(1e-3)),
        ("is_absolute", True, F.L2Ball(), F.HalfSpace(np.arange(1.0, 7), 1)),
        ("is_absolute", True, F.Quantile(0.5), F.Quantile(0.49)),
        ("is_absolute", True, F.L2(), F.L2() @ np.linalg.qr(np.vander(c))[0][:3]),
        ("domain_bounds", (0.0, 1.0), F.Box(0, 1), F.Box(0, 1.02)),
        ("domain_bounds", (0.0, 1.0), F.Box(0, 1) + F.L1(), F.Box(0, 0.98) + F.L1()),
        ("domain_bounds", (0.0, INF), F.NegativeEntropy(), F.NegativeEntropy().shifted(0.02)),
        ("domain_bounds", (-INF, INF), F.L1(), F.MaxBall(100)),
        ("conjugate_bounds", (-w, w), F.L1(c, w), F.L1(c, w + 0.01)),
        ("conjugate_bounds", (-1.0, 1.0), F.Huber(), 0.98 * F.Huber()),
        ("conjugate_bounds", (-INF, INF), F.NegativeEntropy(), F.SquaredL2(c, w)),
    ],
)
def test_a_declaration(fact, value, right, wrong):
    check_function(declaring(right, **{fact: value}), examples=6)
    with pytest.raises(AssertionError, match=f"breaks the law '{fact}'"):
        check_function(declaring(wrong, **{fact: value}), examples=6)


@pytest.mark.parametrize("ends", [(1.0, 0.0), (np.zeros(5), 1.0), (0.0,)])
def test_malformed_bounds_are_named(ends):
    with pytest.raises(AssertionError, match="breaks the law 'domain_bounds'"):
        check_function(declaring(F.Box(0, 1), domain_bounds=ends), examples=1)


@pytest.mark.parametrize(
    "f",
    [
        F.SquaredL2(c + 1j, w),
        F.L1(c, w > 0),
        F.KullbackLeibler(abs(c), 0.1, w),
        3 * F.L1(weight=w).shifted(c).envelope(0.5) + 1,
        F.L1(weight=w) + F.SquaredL2(c, w),
        F.Zero() + F.SquaredL2(c) @ Diagonal(w) + F.L1(weight=w),
        F.L1(weight=w) + F.SquaredL2(c[:4]) @ Sampling(w > 0),
        F.Box(-w, w).conjugate,
    ],
    ids=repr,
)
def test_the_slopes_tell_which_entries_are_ignored(f):
    lower, upper = f.conjugate_bounds(np.zeros(6))
    assert np.array_equal((lower == 0) & (upper == 0), w == 0)


def test_a_complex_slope_is_not_taken_for_none():
    assert F.Linear(1j * w).conjugate_bounds(np.zeros(6)) is None


def test_facts_follow_data_that_change_in_place():
    center, upper = np.zeros(6), np.full(6, INF)
    norm, cone = 2 * F.L1(center), F.Box(0, upper).shifted(center)
    assert all([norm.is_homogeneous, norm.is_absolute, cone.is_homogeneous])
    center[2], upper[0] = 1e-300, 4
    refresh(norm, cone)
    assert not any([norm.is_homogeneous, norm.is_absolute, cone.is_homogeneous])
    assert cone.domain_bounds(c)[1][0] == 4
