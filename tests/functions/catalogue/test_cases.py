"""Small inputs with known answers, extreme scales, and bad input."""

import math

import numpy as np
import pytest
from scipy.special import expit, wrightomega

from splitting import functions as F
from splitting._core.blocks import Blocks
from tests.functions.sampling import assert_close

SIMPLICES = [[[1, 0], [0.25, 0.25]], [[0, 0], [0.25, 0.25]]]


@pytest.mark.parametrize(
    ("f", "x", "expected"),
    [
        (F.Huber(1), [0.5, 1.5, 3], [0.25, 0.75, 2]),
        (F.L1Ball(1), [0.8, -0.6, 0.1], [0.6, -0.4, 0]),
        (F.L1(), [3 + 4j], [2.4 + 3.2j]),
        (F.L1().conjugate, [3 + 4j], [0.6 + 0.8j]),
        (F.L1(center=1j), [0.0], [1j]),
        (F.L21(), [[0.0], [0.0]], [[0], [0]]),
        (F.L1Ball(0), [1.0, -2.0], [0, 0]),
        (F.L2Ball(0), [0.0, 0.0], [0, 0]),
        (F.Simplex(), [1e20, 1e20, 0], [0.5, 0.5, 0]),
        (F.SecondOrderCone(-1), [[-3, 1, 0], [3, 1, 0]], [[0, 0, 0], [3, 1, 0]]),
        (F.GroupL2([0, 0, 1]), [3, 4, 2], [2.4, 3.2, 1]),
        (F.GroupL2([2, 2, 0], [0.5, 9, 5]), [6, 8, 2], [3, 4, 1.5]),
        (F.Simplex(axis=0), [[0.2, 2], [0.4, 0]], [[0.4, 1], [0.6, 0]]),
        (F.Simplex(axis=(-1, 0)), [[[3, 0], [0, 0]], [[0, 0], [0, 0]]], SIMPLICES),
        (F.Box(None, 1), [-9, 9], [-9, 1]),
        (F.Box([None, 0], [1, None]), [-9, -9], [-9, 0]),
        (F.L1(1j, math.inf), [3 + 4j], [1j]),
        (F.L1(1e20, 0), [1.0], [1]),
        (F.KullbackLeibler([2, -1, math.nan], weight=[1, 0, 0]), [2, -5, 7], [2, -5, 7]),
        (F.KullbackLeibler(2, weight=0), [-5.0], [-5]),
        (F.KullbackLeibler(0), [0.5, 3], [0, 2]),
        (F.L1(np.array([5], np.uint8), np.array([2], np.uint8)), [0], [2]),
        (F.SquaredL2(4, np.array([True, False])), [0, 0], [2, 0]),
        (F.Nuclear(), [[[3, 0], [0, 0]], [[0, 0], [0, 0.5]]], [[[2, 0], [0, 0]], np.zeros((2, 2))]),
    ],
    ids=lambda value: repr(value) if isinstance(value, F.ProxFunction) else "",
)
def test_known_prox(f, x, expected):
    assert_close(f.prox(x, 1.0), np.array(expected))


@pytest.mark.parametrize("f", [F.L2Ball(), F.L1Ball(), F.MaxBall(), F.GroupBall()], ids=repr)
@pytest.mark.parametrize("x", [[0.3, 0.4], [0.0, 0.0]])
def test_a_projection_leaves_a_feasible_point_alone(f, x):
    assert f.prox(x, 1.0).tolist() == x


SETS = {
    "l1-ball": F.L1Ball,
    "l2-ball": F.L2Ball,
    "max-ball": F.MaxBall,
    "group-ball": F.GroupBall,
    "simplex": F.Simplex,
    "box": lambda s: F.Box(-s, s),
    "point": F.Point,
    "half-space": lambda s: F.HalfSpace(np.eye(200, 50), s),
    "dual-of-tv": lambda s: (s * F.L21()).conjugate,
    "dual-of-nuclear": lambda s: (s * F.Nuclear()).conjugate,
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_indicators_tell_rounding_from_one_percent(name, dtype, scale, rng):
    f = SETS[name](scale)
    point = f.prox((scale * (1 + rng.standard_normal((200, 50)))).astype(dtype), 1.0)
    assert f(point) == 0
    assert f(point * 1.01) == math.inf


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_cones_refuse_one_percent(scale):
    assert F.SecondOrderCone()(scale * np.array([1, 1.01])) == math.inf
    assert F.SemidefiniteCone()(scale * np.diag([1, -0.01])) == math.inf
    assert F.SemidefiniteCone()(scale * np.array([[1, 0.01], [0, 1]])) == math.inf
    assert F.NonNegative()(scale * np.array([1, -0.01])) == math.inf


@pytest.mark.parametrize("f", [F.L1(), F.L2(), F.L21(), F.Huber(1e-3), F.MaxNorm()], ids=repr)
def test_the_conjugate_prox_keeps_its_digits_far_away(f):
    assert (0.1 * f).conjugate_prox(np.float32([1e7]), 1.0) == pytest.approx(0.1, rel=1e-6)


def test_zero_log_zero():
    assert F.KullbackLeibler([0.0, 2.0])([0.0, 2.0]) == 0
    assert F.KullbackLeibler([0.0, 2.0])([0.0, 0.0]) == math.inf
    assert F.KullbackLeibler([0.0]).conjugate_value([1.0]) == 0
    assert F.KullbackLeibler([1.0]).conjugate_value([1.0]) == math.inf
    assert F.NegativeEntropy()([0.0, 1.0]) == 0
    assert F.Logistic().conjugate_value([0.0, -1.0]) == 0


@pytest.mark.parametrize("step", [1e-12, 1e-3, 1.0, 5.4, 30.0, 1e3, 1e12])
def test_newton_proxes_reach_rounding_error(step):
    sizes = np.concatenate([np.logspace(-8, 12, 100), np.linspace(0, 40, 400)])
    x = np.concatenate([sizes, -sizes, sizes - step / 2])
    p = F.Logistic().prox(x, step)
    assert np.all(abs(p - step * expit(-p) - x) <= 2e-14 * (abs(p) + abs(x) + step * expit(-p)))
    exact = step * wrightomega(x / step - 1 - math.log(step))
    np.testing.assert_allclose(F.NegativeEntropy().prox(x, step), exact, rtol=1e-12, atol=1e-290)


def test_sums_accumulate_in_double_precision():
    x = np.float32([1e8, 1, -1e8])
    assert F.Linear(1.0)(x) == 1
    assert F.L1()(x) == 2e8 + 1
    assert F.SquaredL2()(np.float32([2.0**100])) == 2.0**199


WITH_DATA = {
    "linear": F.Linear,
    "point": F.Point,
    "l1": lambda a: F.L1(a, a),
    "l2": F.L2,
    "squared": lambda a: F.SquaredL2(a, a),
    "l21": lambda a: F.L21(0, a[0]),
    "group-l2": lambda a: F.GroupL2(a, a[0]),
    "huber": F.Huber,
    "group-huber": lambda a: F.GroupHuber(weight=a[0]),
    "box": lambda a: F.Box(a, 300),
    "max-ball": F.MaxBall,
    "half-space": F.HalfSpace,
    "quantile": lambda a: F.Quantile(0.3, a),
    "kullback-leibler": lambda a: F.KullbackLeibler(a, a, a),
}


@pytest.mark.parametrize("name", WITH_DATA)
def test_integer_data_never_wrap(name):
    data, x = np.uint8([[10, 200, 255]]), np.array([[-3.0, 400.0, 7.0]])
    small, wide = WITH_DATA[name](data), WITH_DATA[name](data * 1.0)
    for f, g in ((small, wide), (small.conjugate, wide.conjugate)):
        assert_close(f.prox(x, 2), g.prox(x, 2), 0)
        assert f(g.prox(x, 2)) == g(g.prox(x, 2))
        assert (f.domain_scale(x), f.smoothness) == (g.domain_scale(x), g.smoothness)


@pytest.mark.parametrize("name", WITH_DATA)
def test_masked_data_are_refused(name):
    with pytest.raises(ValueError, match="masked"):
        WITH_DATA[name](np.ma.masked_equal([[1.0, 999.0, 2.0]], 999))


def test_the_gradient_of_the_divergence():
    f = F.KullbackLeibler([2, 0, 2, 2], background=1, weight=[3, 3, 0, 3])
    assert f.gradient([3, -1, -1, -1]).tolist() == [1.5, 3, 0, -math.inf]


def test_quadratic_forms():
    assert F.Zero().quadratic_form() == F.Linear([1, 2]).quadratic_form() == 0
    assert F.SquaredL2(1, 3).quadratic_form() == 3
    assert (-F.SquaredL2(1, np.uint8([2, 0])).quadratic_form()).tolist() == [-2, 0]


def test_functions_without_arrays_extend_to_blocks():
    x = Blocks([np.array([3.0]), np.array([-1.0, 4.0])])
    assert F.L1()(x) == 8
    assert F.L1().conjugate_scale(x) == 0.25
    assert_close(F.L1().prox(x, Blocks([1.0, 2.0])), np.array([2, 0, 2]))
    assert_close((2 * F.SquaredL2()).gradient(x), 2 * x)
    with pytest.raises(TypeError, match="SeparableSum"):
        F.L2()(x)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: F.L1(weight=[1, -2]), ValueError, "weight must be non-negative.*-2"),
        (lambda: F.SquaredL2(center=[math.nan]), ValueError, "center contains NaN"),
        (lambda: F.SquaredL2([1, 2], [1, 2, 3]), ValueError, r"center.*\(2,\).*weight.*\(3,\)"),
        (lambda: F.Linear("c"), TypeError, "c must hold numbers"),
        (lambda: F.Point([math.inf]), ValueError, "b contains"),
        (lambda: F.Box([0, 2], 1), ValueError, "lower exceeds upper by 1"),
        (lambda: F.Box(np.uint8([2]), np.uint8([1])), ValueError, "lower exceeds upper by 1"),
        (lambda: F.Box(math.inf, math.inf), ValueError, "empty"),
        (lambda: F.Box(1j, 2), TypeError, "lower must be real"),
        (lambda: F.L2Ball(-1), ValueError, "radius must be non-negative"),
        (lambda: F.L1Ball([1, 2]), ValueError, r"radius must be a number.*\(2,\)"),
        (lambda: F.Simplex(math.nan), ValueError, "radius"),
        (lambda: F.Huber(0), ValueError, "delta must be positive"),
        (lambda: F.ElasticNet(l2=-1), ValueError, "l2 must be non-negative"),
        (lambda: F.KullbackLeibler([-1]), ValueError, "counts must be non-negative"),
        (lambda: F.KullbackLeibler(1, -1), ValueError, "background must be non-negative"),
        (lambda: F.HalfSpace([0, 0], 1), ValueError, "normal must not be zero"),
        (lambda: F.HalfSpace(1.0), ValueError, "normal must be an array"),
        (lambda: F.HalfSpace([1], [1, 2]), ValueError, "offset must be a number"),
        (lambda: F.Nuclear((2, 2), 0.8), TypeError, "takes no arguments"),
        (lambda: F.Hinge([0, 1]), ValueError, "labels must be -1 or 1, but one is 0"),
        (lambda: F.Logistic([True, False]), ValueError, "labels must be -1 or 1"),
        (lambda: F.SquaredHinge(np.uint8([1, 255])), ValueError, "one is 255"),
        (lambda: F.Quantile(90), ValueError, "level must lie between 0 and 1"),
        (lambda: F.GroupL2([0.5, 1]), ValueError, "groups must hold integers"),
        (lambda: F.GroupL2(3), ValueError, "an integer for each entry"),
        (lambda: F.GroupL2([0, 0, 1], [1, 1, 1]), ValueError, "there are 2 groups"),
        (lambda: F.L21(0, [1, 1])(np.ones((2, 3))), ValueError, r"groups of shape \(3,\)"),
        (lambda: F.Simplex(axis=1)([1.0]), ValueError, r"axis=\(1,\)"),
        (lambda: F.KullbackLeibler([math.nan, 1], weight=[1, 0]), ValueError, "counts .* NaN"),
        (lambda: F.L1()(np.ma.masked_equal([1, 999], 999)), ValueError, "masked"),
        (lambda: F.L21(0.5), TypeError, "axis must be an integer"),
        (lambda: F.L21((0, 0)), ValueError, "distinct"),
        (lambda: F.L21(2)(np.ones((2, 3))), ValueError, r"axis=\(2,\).*\(2, 3\)"),
        (lambda: F.L21((1, -1))(np.ones((2, 3))), ValueError, r"axis=\(1, -1\)"),
        (lambda: F.SecondOrderCone((0, 1)), ValueError, "axis must be one axis"),
        (lambda: F.Nuclear()([1.0]), ValueError, r"matrix.*\(1,\)"),
        (lambda: F.SemidefiniteCone()(np.ones((2, 3))), ValueError, r"square.*\(2, 3\)"),
        (lambda: F.L21().prox(np.ones(2), np.ones(2)), ValueError, "elementwise"),
        (lambda: F.SeparableSum([]), ValueError, "parts is empty"),
        (lambda: F.SeparableSum(F.L1()), TypeError, "parts must be a list"),
        (lambda: F.SeparableSum([F.L1()] * 2)(np.ones(2)), TypeError, r"2 blocks.*\(2,\)"),
        (lambda: F.SeparableSum([F.L1()] * 2)(([1],)), ValueError, "2 blocks, but got 1"),
        (lambda: F.SeparableSum([F.L1()]).prox(([1],), Blocks([1, 1])), ValueError, "step has 2"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
