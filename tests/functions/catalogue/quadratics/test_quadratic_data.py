"""The quadratic functions on raw data: unequal columns, several right-hand sides, changes."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from splitting import Problem, solve
from splitting._core.pieces import refresh
from splitting.functions import L21, AffineSet, LeastSquares, NonNegative, Quadratic
from splitting.operators import Convolution, Diagonal, Fourier, Gradient, Identity, Stack

exact = np.vectorize(Fraction, otypes=[object])


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def solved(M, r):
    """M⁻¹r in rational numbers, for a positive definite M."""
    table = np.c_[M, r]
    for j in range(len(r)):
        row = table[j] / table[j, j]
        table = table - np.outer(table[:, j], row)
        table[j] = row
    return table[:, -1]


RAW = {
    "timestamps": np.c_[1.7e9 + np.arange(30.0), np.ones(30)],
    "timestamps last": np.c_[np.ones(30), normal(30, 2), 1.7e9 + np.arange(30.0)],
    "tiny column": normal(20, 3) * [1, 1e-12, 1],
    "tinier column": normal(20, 3) * [1e-20, 1, 1e3],
    "graded": normal(30, 8) * 10.0 ** np.array([3, -9, 0, 9, -6, 6, -3, -12]),
    "offset": np.c_[2000 + normal(30, 4), np.ones(30)],
}


@pytest.mark.parametrize("name", RAW)
def test_unequal_columns(name):
    A, (m, n) = RAW[name], RAW[name].shape
    b, sizes = normal(m), np.linalg.norm(A, axis=0)
    f, G, r = LeastSquares(A, b), exact(A).T @ exact(A), exact(A).T @ exact(b)
    x = normal(n) / sizes
    for step in (1e-20, 1.0, 1e12, 1e30):
        M = G * Fraction(step) + np.eye(n, dtype=int)
        expected = solved(M, exact(x) + r * Fraction(step)).astype(float)
        assert_allclose(sizes * f.prox(x, step), sizes * expected, rtol=1e-5, atol=1e-8)
    for y in (0 * x, f.gradient(x), f.conjugate_prox(x, 1.0)):
        v = exact(y) + r
        value = float((v @ solved(G, v) - exact(b) @ exact(b)) / 2)
        assert value <= f.conjugate_value(y) <= value + 1e-5 * (abs(value) + b @ b)
    assert f.strong_convexity <= float(1 / solved(G, np.eye(n, dtype=int)[sizes.argmin()]).max())


def test_dependent_columns_of_unequal_size():
    base, b = normal(12, 3), normal(12)
    f = LeastSquares(np.c_[base, base[:, 0], np.zeros(12)] * [1e9, 1, 1e-12, 1e-3, 1], b)
    misfit = np.linalg.lstsq(base, b)[1][0]
    assert f.conjugate_value(np.zeros(5)) == pytest.approx(-misfit / 2)
    assert f.conjugate_value(np.array([0, 0, 0, 1e-9, 0])) == math.inf
    assert f.conjugate_value(f.conjugate_prox(normal(5), 1.0)) < math.inf
    assert f(f.prox(np.zeros(5), 1e35)) == pytest.approx(misfit / 2)


@pytest.mark.parametrize(
    ("A", "b"),
    [
        (np.array([[1, 1], [1e-20, -1e-20]]), np.array([0.0, 1.0])),
        (np.c_[3e15 + np.arange(50.0), np.ones(50)], np.arange(50.0)),
        (np.c_[1e15 + np.arange(10_000.0) % 9, np.ones(10_000)], np.arange(10_000.0) % 9),
        (Diagonal([1, 1e-20]) @ Fourier(2), np.array([0.0, 1.0])),
    ],
)
def test_a_doubtful_rank_never_lowers_the_conjugate(A, b):
    assert LeastSquares(A, b).conjugate_value(np.zeros(2)) >= 0  # as Ax = b has a solution


def test_a_quadratic_in_unequal_units():
    units, C = np.array([1e8, 1, 1e-9]), np.cov(normal(3, 9))
    f, y = Quadratic(C * np.outer(units, units)), normal(3)
    assert f.conjugate_value(units * y) == pytest.approx(y @ np.linalg.solve(C, y) / 2)
    expected = np.linalg.solve(C + np.diag(1e-18 / units**2), 1e-18 * y / units**2)
    assert_allclose(units * f.prox(y / units, 1e18), expected, rtol=1e-8)


@pytest.mark.parametrize("noise", [1e-17, 1e-13])
def test_negative_eigenvalues_from_rounding_pass(noise):
    f = Quadratic(np.array([[1, 0, 0], [0, -noise / 9, noise], [0, noise, noise / 9]]))
    assert_allclose(f.prox([2, 1, 1], 1.0), 1)
    assert f.strong_convexity == 0


def band(n):
    return scipy.sparse.diags_array([1.0, -2], offsets=[0, 1], shape=(n, n)).tocsr()


@pytest.mark.parametrize(
    "A",
    [normal(6, 4), normal(3, 5), RAW["offset"], band(1100), Convolution([1, 2], 5), Gradient(5)],
)
def test_several_right_hand_sides(A):
    single = LeastSquares(A, 0)
    B, X = normal(*single.A.out_shape, 3), normal(*single.shape, 3)
    f, parts = LeastSquares(A, B), [LeastSquares(A, B[..., j]) for j in range(3)]
    assert (f.shape, f.has_exact_prox) == (X.shape, True)
    assert f.strong_convexity == pytest.approx(single.strong_convexity)
    assert f(X) == pytest.approx(sum(g(x) for g, x in zip(parts, X.T, strict=True)))
    for g, x, p in zip(parts, X.T, f.prox(X, 2.0).T, strict=True):
        assert_allclose(p, g.prox(x, 2.0), atol=1e-9)
    if len(X) < 1000:
        Y = f.gradient(X)
        assert f.conjugate_value(Y) == pytest.approx(np.vdot(X, Y) - f(X))


def test_a_multitask_lasso():
    problem = Problem(L21(axis=1), E=LeastSquares(np.eye(2), [[3, 4], [0.3, 0.4]]))
    assert_allclose(solve(problem, tol=1e-9).x, [[2.4, 3.2], [0, 0]], atol=1e-6)


@pytest.mark.parametrize("columns", [(), (2,)])
@pytest.mark.parametrize(
    "A", [normal(3, 4) + 1j * normal(4, 3).T, band(800) + 1j * band(800).T, Convolution([1, 2j], 5)]
)
def test_a_real_unknown(A, columns):
    K = LeastSquares(A, 0).A
    b, x = (1 + 2j) * normal(*K.out_shape, *columns), normal(*K.in_shape, *columns)
    f, M = LeastSquares(A, b, real=True), np.array([K @ e for e in np.eye(len(x))]).T
    expected = np.linalg.solve(np.eye(len(x)) + (M.conj().T @ M).real, x + (M.conj().T @ b).real)
    assert f.has_exact_prox
    assert f.prox(x, 1.0).dtype == f.gradient(x).dtype == float
    assert_allclose(f.prox(x, 1.0), expected, atol=1e-10)
    if len(x) < 800:
        y = f.gradient(x)
        assert f.conjugate_value(y) == pytest.approx(np.vdot(x, y) - f(x))


def test_a_real_unknown_with_a_bound():
    problem = Problem(NonNegative(), E=LeastSquares([[1 + 1j], [1]], [2j, 2], real=True))
    assert_allclose(solve(problem, tol=1e-9).x, [4 / 3], atol=1e-6)


def test_summands_and_forms():
    A, b, x = normal(3, 4), normal(3), normal(4)
    for f in (
        LeastSquares(A, b),
        LeastSquares(Stack([A, Identity(4)]), [b, 2]),
        AffineSet(A, A @ x),
    ):
        ((h, K),) = f.summands()
        assert [h(K @ v) for v in (x, 2 * x)] == pytest.approx([f(x), f(2 * x)])
    for f in (LeastSquares(A, b), Quadratic(A.T @ A, x)):
        assert_allclose(f.quadratic_form() @ x, A.T @ A @ x)


@pytest.mark.parametrize("kind", [LeastSquares, Quadratic, AffineSet])
@pytest.mark.parametrize("n", [5, 1100])
def test_data_may_change_in_place(kind, n):
    A, b, x = band(n).T @ band(n) + scipy.sparse.eye_array(n), normal(n), np.ones(n)
    A = A.toarray() if n == 5 else A.tocsr()
    f = kind(A, b)
    f.prox(x, 1.0), f.smoothness, f.strong_convexity
    A *= 3
    b += 1
    refresh(f)
    fresh = kind(A, b)
    assert_allclose(f.prox(x, 1.0), fresh.prox(x, 1.0), atol=1e-8)
    assert (f.smoothness, f.strong_convexity) == (fresh.smoothness, fresh.strong_convexity)


def test_a_change_is_checked_again():
    Q, b = np.eye(2), np.ones(2)
    bowl, line = Quadratic(Q, b), AffineSet(np.ones((2, 2)), b)
    assert (bowl([1, 0]), line([1, 0])) == (1.5, 0)
    Q[0, 0], b[0] = -1, 2
    refresh(bowl, line)
    with pytest.raises(ValueError, match="semidefinite"):
        bowl([1, 0])
    with pytest.raises(ValueError, match="is empty"):
        line([1, 0])
