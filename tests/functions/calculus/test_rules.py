"""Which rule applies, and what passes through it."""

import math

import numpy as np
import pytest

from splitting import functions as F
from splitting._core.arrays import inner
from splitting._core.blocks import Blocks
from splitting._core.pieces import arrays_in
from splitting.operators import Diagonal, Fourier, Gradient, Identity, Stack
from tests.functions.sampling import assert_close, draw


class Ridge(F.ProxFunction):
    """½‖x‖², as little of it as a user has to write."""

    def __call__(self, x):
        return float(np.sum(x**2)) / 2

    def prox(self, x, step):
        return x / (1 + step)


RULES = {
    "scale": lambda f: 3 * f,
    "divide": lambda f: f / 4,
    "shift": lambda f: f.shifted([1.0, 2.0]),
    "constant": lambda f: 1.5 + f,
    "linear": lambda f: F.Linear([1.0, -1.0]) + f,
    "squared": lambda f: f + 2 * F.SquaredL2(center=[1.0, 0.0]),
    "envelope": lambda f: f.envelope(0.5),
    "basis": lambda f: f @ np.array([[1.0, 1.0], [-1.0, 1.0]]),
}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_a_minimal_subclass_passes_through(rule, rng):
    theirs, ours, x = rule(Ridge()), rule(F.SquaredL2()), draw(rng, (2,))
    assert theirs(x) == pytest.approx(ours(x))
    assert_close(theirs.prox(x, 0.3), ours.prox(x, 0.3))
    assert_close(theirs.conjugate_prox(x, 0.3), ours.conjugate_prox(x, 0.3))
    assert theirs.kernel() is None
    assert theirs.conjugate_scale(x) == 1
    assert theirs.infimum(x) <= ours.infimum(x) + 1e-12
    assert theirs.has_gradient == (rule is RULES["envelope"])
    assert theirs.conjugate.has_gradient == (rule is RULES["squared"])


@pytest.mark.parametrize("second", RULES.values(), ids=RULES)
@pytest.mark.parametrize("first", RULES.values(), ids=RULES)
def test_rules_compose(first, second, rng):
    for base in (F.L1(), F.Box(-1, 0.5), F.L2Ball().conjugate):
        f, x = second(first(base)), draw(rng, (2,), size=3)
        p, y = f.prox(x, 1.0), f.conjugate_prox(x, 1.0)
        assert_close(p + y, x)
        assert f(p) + f.conjugate_value(y) == pytest.approx(inner(p, y), abs=1e-12)


@pytest.mark.parametrize(
    ("f", "gamma", "L"),
    [
        (3 * F.SquaredL2(weight=[1, 2]), 3, 6),
        ((2 * F.Huber(0.5)).conjugate, 0.25, math.inf),
        (F.Huber(0.5).shifted(1) + F.Linear(2) + 1, 0, 2),
        (F.L1() + 2 * F.SquaredL2(), 2, math.inf),
        ((F.L1() + 2 * F.SquaredL2()).conjugate, 0, 0.5),
        (F.SquaredL2().envelope(3), 0.25, 0.25),
        (F.L1().envelope(0.1), 0, 10),
        (F.Logistic() + F.Huber(), 0, 1.25),
        (F.SquaredL2() @ (2 * Identity(3)), 4, 4),
        (F.Logistic() @ Diagonal([1.0, 4.0]), 0, 4),
        (F.SeparableSum([F.SquaredL2(), 3 * F.SquaredL2()]), 1, 3),
    ],
    ids=repr,
)
def test_constants(f, gamma, L):
    assert (f.strong_convexity, f.smoothness) == pytest.approx((gamma, L))


def test_the_norm_is_not_estimated_until_it_is_needed():
    class Counting(Gradient):
        asked = 0

        def norm_bound(self):
            self.asked += 1
            return 2.0

    K = Counting((5,))
    f = 2 * (F.Huber() @ K).shifted(1.0) + F.Linear(1.0) + F.Logistic()
    assert K.asked == 0
    assert f.smoothness == 8.25


def test_terms_are_gathered_from_either_side(rng):
    b, x = draw(rng, (4,)), draw(rng, (4,))
    polynomial = 2 * (F.SquaredL2().shifted(b) + F.Linear(b) + 1)
    for f in (polynomial + F.L1(), F.L1() + polynomial, sum([F.Zero(), F.L1(), polynomial])):
        assert f(x) == pytest.approx(np.sum(abs(x) + (x - b) ** 2 + 2 * b * x) + 2)
        assert_close(f.prox(x, 1.0), F.ElasticNet(1, 2).prox(x, 1.0))
        assert any(array is b for array in arrays_in(f))


def test_a_smooth_sum_has_a_gradient_and_no_prox(rng):
    A, x = draw(rng, (5, 3)), draw(rng, (3,))
    f = F.Logistic() @ A + F.Huber() + F.SquaredL2()
    assert f.has_gradient
    assert not f.has_prox
    differences = [(f(x + h) - f(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_close(f.gradient(x), np.array(differences), 1e-7)
    assert f.infimum(x) == 0
    assert f.conjugate_scale(x) == 1
    for prox in (f.prox, f.conjugate_prox):
        with pytest.raises(NotImplementedError, match="use it as E"):
            prox(x, 1.0)


def test_a_squared_norm_of_an_operator_is_least_squares(rng):
    A, b, x = draw(rng, (5, 3)), draw(rng, (5,)), draw(rng, (3,))
    for f, target in ((F.SquaredL2(b, 2.0), b), (2 * F.SquaredL2(), 0 * b)):
        expected = np.linalg.solve(np.eye(3) + 2 * A.T @ A, x + 2 * A.T @ target)
        assert_close((f @ A).prox(x, 1.0), expected)


def test_separable_sums_distribute():
    f, x = F.SeparableSum([F.L1(), F.Huber()]), Blocks([np.array([4.0]), np.array([1.0, 5.0])])
    for g in (2 * f, f.shifted(x), f.conjugate, f + 1, f + F.SquaredL2(), f.envelope(1)):
        assert type(g) is F.SeparableSum
    assert f.shifted(x)(x) == 0
    assert (f + 1)(x) == f(x) + 1 == 10
    assert_close((2 * f).prox(x, Blocks([1.0, np.array([0.5, 1.0])])), np.array([2, 0.5, 3]))


def test_frames_are_recognised(rng):
    x, K = draw(rng, (8,), np.complex128), Fourier((8,))
    expected = np.fft.ifft(F.L1().prox(np.fft.fft(x, norm="ortho"), 0.5), norm="ortho")
    assert_close((F.L1() @ K).prox(x, 0.5), expected)
    adder = Stack([Identity(1), Identity(1)]).H
    assert_close((F.Point(4.0) @ adder).prox(([1.0], [0.0]), 1.0), np.array([2.5, 1.5]))


def test_a_foreign_frame_and_a_foreign_term(rng):
    pylops, pyproximal = pytest.importorskip("pylops"), pytest.importorskip("pyproximal")
    x = draw(rng, (8,))
    W = pylops.signalprocessing.DCT(8)
    assert_close((F.L1() @ W).prox(x, 0.5), W.H @ F.L1().prox(W @ x, 0.5))
    assert_close((F.SquaredL2() + pyproximal.L1()).prox(x, 1.0), F.ElasticNet().prox(x, 1.0))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("ball", [F.L2Ball(), F.L1Ball(), F.Box(-1, 1), F.Simplex()], ids=repr)
def test_a_distant_set_accepts_its_own_projections(ball, dtype, rng):
    center = draw(rng, (6,), dtype, 1e6)
    frame = np.linalg.qr(draw(rng, (9, 6)))[0].T.astype(dtype)
    shifted = ball.shifted(center)
    for f, shape in ((shifted, (6,)), (shifted @ frame, (9,)), (ball @ frame, (9,))):
        for size in (1.0, 1e6):
            assert f(f.prox(draw(rng, shape, dtype, size), 1.0)) == 0
    if dtype is np.float64:
        assert shifted(center + 1.01 * ball.prox(center, 1.0)) == math.inf


def test_a_zero_factor():
    for f in (F.L1(), F.Huber(), F.L21().shifted(1), F.ElasticNet(), F.Box(0, 1).envelope(1)):
        assert type(0 * f) is F.Zero
    with pytest.raises(ValueError, match="factor is 0, but NonNegative"):
        0 * F.NonNegative()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: -1 * F.L1(), ValueError, "factor must be finite and non-negative, got -1"),
        (lambda: math.nan * F.L1(), ValueError, "factor"),
        (lambda: 1j * F.L1(), TypeError, "factor must be a real number"),
        (lambda: np.ones(2) * F.L1(), TypeError, "factor must be a real number"),
        (lambda: F.L1() * Identity(2), TypeError, "f @ A"),
        (lambda: F.L1([1, 2]) + F.Linear([1, 2, 3]), ValueError, r"\(2,\).*\(3,\)"),
        (lambda: F.L1() + math.inf, ValueError, "constant"),
        (lambda: F.L1() + np.ones(2), TypeError, "constant"),
        (lambda: F.L1([1, 2]) @ Identity(3), ValueError, r"\(2,\).*\(3,\)"),
        (lambda: F.L1([1, 2]).shifted([1, 2, 3]), ValueError, r"center has shape \(3,\)"),
        (lambda: F.L1().shifted(math.nan), ValueError, "center contains NaN"),
        (lambda: F.SeparableSum([F.L1()]).shifted(np.ones(1)), ValueError, "center"),
        (lambda: F.L1().envelope(0), ValueError, "step"),
        (lambda: (F.Huber() + F.Logistic()).envelope(1), TypeError, "needs a prox"),
    ],
)
def test_bad_input_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
