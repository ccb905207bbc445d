"""The kit can fail: each law has a piece that breaks it by 1 %, or in one branch alone."""

import math

import numpy as np
import pyproximal
import pytest

from splitting.functions import ProxFunction
from splitting.operators import LinearOperator
from splitting.testing import check_function, check_operator

A = np.random.default_rng(0).standard_normal((30, 40))
BUFFER = np.zeros(40)
WEIGHTS = np.array([1.0, 2, 2, 3, 3, 4])


class Dense(LinearOperator):
    def __init__(self):
        super().__init__(40, 30)

    def apply(self, x):
        return A.astype(x.dtype) @ x

    def adjoint(self, y):
        return A.T.astype(y.dtype) @ y


class Absolute(ProxFunction):
    def __call__(self, x):
        return float(np.abs(x).sum())

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - step, 0)


class Weighted(ProxFunction):
    strong_convexity, smoothness = 1.0, 4.0

    def __call__(self, x):
        return float(WEIGHTS @ np.abs(x) ** 2) / 2

    def prox(self, x, step):
        return x / (1 + step * WEIGHTS.astype(x.dtype))

    def gradient(self, x):
        return WEIGHTS.astype(x.dtype) * x

    def conjugate_value(self, y):
        return float(np.abs(y) ** 2 @ (1 / WEIGHTS)) / 2


class Smooth(ProxFunction):
    strong_convexity, smoothness = 1.0, 4.0
    __call__, gradient = Weighted.__call__, Weighted.gradient


class Ball(ProxFunction):
    def __call__(self, x):
        return 0.0 if np.linalg.norm(x) <= 1 else math.inf

    def prox(self, x, step):
        return x / max(1.0, float(np.linalg.norm(x)))


def spoilt(base, **members):
    return type("Spoilt", (base,), members)()


def scribbling(method):
    def scribble(self, x, *step):
        result = method(self, x, *step)
        x *= 2
        return result

    return scribble


def buffered(self, y):
    return np.matmul(A.T, y, out=BUFFER)


def outside(radius):
    return lambda self, y: 0.0 if np.abs(y).max() <= radius else math.inf


def test_sound_pieces_of_ten_lines_pass():
    check_operator(Dense(), dtypes=[np.float32, np.complex128])
    check_operator(spoilt(Dense, norm_bound=lambda self: np.linalg.norm(A, 2)))
    for f in Absolute(), Weighted(), Smooth(), spoilt(Absolute, conjugate_value=outside(1.0)):
        check_function(f, dtypes=[np.float64, np.float32, np.complex128])
    check_function(Ball(), (2, 3))


OPERATOR_BUGS = [
    ("adjoint identity", {"adjoint": lambda K, y: 1.01 * Dense.adjoint(K, y)}),
    ("adjoint identity", {"adjoint": lambda K, y: Dense.adjoint(K, y) * (np.arange(40) > 0)}),
    ("linearity", {"apply": lambda K, x: Dense.apply(K, x) + 1e-6}),
    ("linearity", {"apply": lambda K, x: Dense.apply(K, np.minimum(x, 100))}),
    ("norm bound", {"norm_bound": lambda K: 0.99 * np.linalg.norm(A, 2)}),
    ("dtype kept", {"apply": lambda K, x: A @ x}),
    ("input untouched", {"adjoint": scribbling(Dense.adjoint)}),
    ("result untouched", {"adjoint": buffered}),
    ("shape", {"apply": lambda K, x: Dense.apply(K, x)[:, None]}),
    ("finite result", {"apply": lambda K, x: Dense.apply(K, np.where(x == 0, np.nan, x))}),
]


@pytest.mark.parametrize(("law", "members"), OPERATOR_BUGS)
def test_an_operator_bug_is_named(law, members):
    with pytest.raises(AssertionError, match=f"(?s)Spoilt.*breaks the law '{law}'.*x = array"):
        check_operator(spoilt(Dense, **members))


def test_a_forgotten_conjugation_is_found():
    K = spoilt(Dense, apply=lambda K, x: 1j * (A @ x), adjoint=lambda K, y: 1j * (A.T @ y))
    with pytest.raises(AssertionError, match="adjoint identity"):
        check_operator(K)


FUNCTION_BUGS = [
    ("prox inequality", Absolute, {"prox": lambda f, x, t: Absolute.prox(f, x, 1.01 * t)}),
    ("prox inequality", Absolute, {"prox": lambda f, x, t: Absolute.prox(f, x, 0.99 * t)}),
    ("prox inequality", Absolute, {"prox": lambda f, x, t: Absolute.prox(f, x, 1.0)}),
    ("prox inequality", Ball, {"prox": lambda f, x, t: 0.99 * Ball.prox(f, x / 0.99, t)}),
    ("prox inequality", Ball, {"prox": lambda f, x, t: 1.01 * Ball.prox(f, x / 1.01, t)}),
    (
        "firm non-expansiveness",
        Ball,
        {"__call__": lambda f, x: 0.0, "prox": lambda f, x, t: 1.01 * x},
    ),
    ("Moreau identity", Absolute, {"conjugate_prox": lambda f, y, t: y.clip(-1.01, 1.01)}),
    ("Moreau identity", Absolute, {"conjugate_prox": lambda f, y, t: y.clip(-t, t)}),
    ("Fenchel-Young", Absolute, {"conjugate_value": outside(0.99)}),
    ("Fenchel-Young", Absolute, {"conjugate_value": outside(1.01)}),
    (
        "Fenchel-Young",
        Weighted,
        {"conjugate_value": lambda f, y: 1.01 * Weighted().conjugate_value(y)},
    ),
    ("strong convexity", Weighted, {"strong_convexity": 1.01}),
    ("strong convexity", Smooth, {"strong_convexity": 1.01}),
    ("strong convexity", Absolute, {"strong_convexity": 0.01}),
    ("smoothness", Weighted, {"smoothness": 3.96}),
    ("smoothness", Smooth, {"smoothness": 3.96}),
    ("smoothness", Absolute, {"smoothness": 100.0}),
    ("gradient", Weighted, {"gradient": lambda f, x: 0.99 * Weighted.gradient(f, x)}),
    (
        "gradient",
        Smooth,
        {"__call__": lambda f, x: 0.99 * Smooth.__call__(f, x), "gradient": Smooth.gradient},
    ),
    ("dtype kept", Absolute, {"prox": lambda f, x, t: Absolute.prox(f, x, np.float64(t))}),
    ("input untouched", Absolute, {"prox": scribbling(Absolute.prox)}),
    ("input untouched", Absolute, {"__call__": scribbling(Absolute.__call__)}),
    (
        "finite result",
        Ball,
        {"prox": lambda f, x, t: np.where(x.any(), Ball.prox(f, x, t), np.nan)},
    ),
    ("value", Ball, {"__call__": lambda f, x: bool(np.linalg.norm(x) <= 1), "prox": Ball.prox}),
    ("value", Absolute, {"__call__": lambda f, x: math.nan}),
]


@pytest.mark.parametrize(("law", "base", "members"), FUNCTION_BUGS)
def test_a_function_bug_is_named(law, base, members):
    with pytest.raises(AssertionError, match=f"(?s)Spoilt breaks the law '{law}'.*x = array"):
        check_function(spoilt(base, **members))


def test_one_percent_is_found_in_single_precision_too():
    f = spoilt(Absolute, prox=lambda f, x, t: Absolute.prox(f, x, 1.01 * t))
    with pytest.raises(AssertionError, match="prox inequality"):
        check_function(f, dtypes=[np.float32])
    K = spoilt(Dense, adjoint=lambda K, y: 1.01 * Dense.adjoint(K, y))
    with pytest.raises(AssertionError, match="adjoint identity"):
        check_operator(K, dtypes=[np.float32])


def test_dropped_imaginary_parts_are_found():
    f = spoilt(Absolute, prox=lambda f, x, t: Absolute.prox(f, x.real, t))
    with pytest.raises(AssertionError, match="dtype kept"):
        check_function(f, dtypes=[complex])


def test_the_counterexample_is_small_and_always_the_same():
    f = spoilt(Absolute, prox=lambda f, x, t: Absolute.prox(f, x, 2 * t))
    reports = set()
    for _ in range(2):
        with pytest.raises(AssertionError) as caught:
            check_function(f, (40, 50))
        reports.add(str(caught.value))
    (report,) = reports
    assert len(report) < 800
    assert "step = " in report


def test_the_huber_prox_of_pyproximal_is_caught():
    if pyproximal.Huber(1.0).prox(np.array([1.5]), 1.0) == pytest.approx(0.75):
        pytest.skip("PyProximal has mended it")
    with pytest.raises(AssertionError, match=r"pyproximal\.Huber breaks the law"):
        check_function(pyproximal.Huber(1.0))


def test_the_complex_dual_prox_of_pyproximal_is_caught():
    check_function(pyproximal.L1(sigma=0.5))
    if pyproximal.L1().proxdual(np.array([3 + 4j]), 1.0) == pytest.approx(0.6 + 0.8j):
        pytest.skip("PyProximal has mended it")
    with pytest.raises(AssertionError, match="Moreau identity"):
        check_function(pyproximal.L1(), dtypes=[complex])
