"""The chain rule, the terms f @ N, and the test of a derivative."""

import numpy as np
import pylops
import pytest
import scipy.sparse

from splitting import Problem, as_operator, split
from splitting.functions import L1, SeparableSum, SquaredL2
from splitting.operators import Diagonal, Fourier, FromCallables, Stack
from splitting.testing import check_operator
from tests.nonlinear.maps import Echoes, Exp, Intensity

A = np.random.default_rng(0).normal(size=(3, 3)) / 2
x = np.array([0.3, -0.2, 0.5])
N = Exp(3)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array, as_operator, pylops.MatrixMult])
def test_the_chain_rule(kind):
    left = as_operator(kind(A)) if kind is pylops.MatrixMult else kind(A)
    right = as_operator(A) if kind is np.array else kind(A)
    chain, u = N @ (left @ N) @ right, np.exp(A @ x)
    assert np.allclose(chain @ x, np.exp(A @ u))
    jacobian = np.diag(np.exp(A @ u)) @ A @ np.diag(u) @ A
    assert np.allclose(chain.derivative(x) @ x, jacobian @ x)
    assert np.allclose(chain.derivative(x).H @ x, jacobian.T @ x)


def test_a_term_is_scaled_added_composed_and_printed():
    total = (SquaredL2() + 2 * (L1() @ N) + 1 + sum([SquaredL2(x) @ N])) / 4
    expected = x @ x / 2 + 2 * np.exp(x).sum() + 1 + np.sum((np.exp(x) - x) ** 2) / 2
    assert total(x) == pytest.approx(expected / 4)
    assert (total @ A)(x) == pytest.approx(total(A @ x))
    assert (total @ N)(x) == pytest.approx(total(np.exp(x)))
    assert repr(L1() @ N + L1()) == "((L1() @ Exp((3,) → (3,))) + L1())"


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Problem(L1() @ N),
        lambda: Problem(L1(), E=SquaredL2() @ N),
        lambda: Problem(L1(), L1(), N),
        lambda: split(L1() + L1() @ N),
        lambda: SeparableSum([L1() @ N]),
        lambda: Stack([N]),
    ],
)
def test_nothing_convex_takes_it(mistake):
    with pytest.raises(TypeError, match="give the sum itself to solve"):
        mistake()


def test_errors_name_their_cause():
    with pytest.raises(AttributeError, match=r"as_operator\(P\) @ N"):
        pylops.MatrixMult(A) @ N
    with pytest.raises(ValueError, match=r"N @ Matrix\(A\)"):
        N @ A
    for mistake in (
        lambda: N @ Exp(2),
        lambda: SquaredL2(x) @ Exp(2),
        lambda: L1() @ N + L1() @ Exp(2),
    ):
        with pytest.raises(ValueError, match="takes shape"):
            mistake()


@pytest.mark.parametrize(
    ("operator", "dtypes"),
    [
        (A @ N @ as_operator(A), "df"),
        (Echoes(np.arange(3.0), 2), "df"),
        (Intensity(3) @ Fourier(3), "dDF"),
        (Fourier(3) @ Intensity(3), "D"),
    ],
)
def test_sound_operators_pass(operator, dtypes):
    check_operator(operator, dtypes=dtypes, examples=3)


@pytest.mark.parametrize("dtype", "df")
@pytest.mark.parametrize(
    ("derivative", "law"),
    [
        (lambda v: Diagonal(1.02 * np.exp(v)), "derivative"),
        (lambda v: Diagonal(np.exp(abs(v))), "derivative"),
        (lambda v: FromCallables(lambda h: np.exp(v) * h, lambda y: y, 3, 3), "adjoint identity"),
        (lambda v: Diagonal(np.exp(v, out=v)), "input untouched"),
    ],
)
def test_false_derivatives_are_caught(derivative, law, dtype):
    false = Exp(3)
    false.derivative = derivative
    with pytest.raises(AssertionError, match=f"'{law}'"):
        check_operator(false, dtypes=[dtype], examples=3)


def test_a_derivative_is_tested_in_the_domain():
    class Log(Exp):
        floor = 0

        def apply(self, x):
            return np.log(x - self.floor)

        def derivative(self, x):
            return Diagonal(1 / (x - self.floor))

    log = Log(3)
    check_operator(log, examples=3)
    log.floor = 100
    with pytest.raises(ValueError, match="give one as `at`"):
        check_operator(log)
    check_operator(log, at=[150, 200, 1e6], examples=3)
