"""`LeastSquares`, `Quadratic` and `AffineSet` against dense linear algebra and CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from splitting._core.arrays import device, inner, norm
from splitting._core.blocks import blockwise, leaves
from splitting.functions import AffineSet, LeastSquares, Quadratic
from splitting.operators import (
    Convolution,
    Diagonal,
    Fourier,
    FromCallables,
    Gradient,
    Identity,
    Matrix,
    Sampling,
)
from tests.operators.catalogue import GRID, MASK, OPERATORS, REAL_DOMAIN, complex_, real
from tests.operators.dense import assert_same, converters, draw, flatten, in_single, matrix_of

HALF_MASK = np.random.default_rng(1).random((4, 4)) < 0.5
DIRECT = {
    name: build
    for name, build in OPERATORS.items()
    if name in ("identity", "zero", "mask", "indices", "complex multiple")
    or any(word in name for word in ("matrix", "fourier", "convolution", " diagonal"))
    if name not in ("zero-padded convolution", "block diagonal")
} | {
    "neumann gradient": OPERATORS["gradient"],
    "deficient matrix": lambda c=np.asarray: Matrix(c(real(6, 2) @ real(2, 4))),
    "deficient wide matrix": lambda c=np.asarray: Matrix(c(real(4, 2) @ real(2, 6))),
    "adjoint matrix": lambda c=np.asarray: 2 * Matrix(c(complex_(3, 5))).H,
    "singular blur": lambda c=np.asarray: -3 * Convolution(c(np.ones((2, 1))), GRID),
    "sampled half fourier": lambda c=np.asarray: Sampling(HALF_MASK) @ Fourier((4, 6), half=True),
    "weighted real fourier": lambda c=np.asarray: (
        Diagonal(c(complex_(3))) @ (Sampling([1, 1, 7], GRID) @ (2 * Fourier(GRID, 0, real=True)))
    ),
    "weighted mask": lambda c=np.asarray: Sampling(MASK) @ Diagonal(c(real(*GRID))),
}


def opaque(build):
    """The same operator, telling nothing of its structure."""

    def hidden(c=np.asarray):
        K = build(c)
        return FromCallables(K.apply, K.adjoint, K.in_shape, K.out_shape)

    return hidden


ITERATIVE = {
    name: opaque(OPERATORS[name]) for name in ("gradient", "wide radon", "stack", "blocks")
} | {"zero-padded blur": opaque(lambda c: Convolution(c([1.0, 3, 1]), 6, boundary="zero"))}
ALL = DIRECT | ITERATIVE
REAL_ONLY = REAL_DOMAIN | {"sampled half fourier", "weighted real fourier"}


class Dense:
    """An operator, data and a point, with their real matrix and vectors."""

    def __init__(self, name, dtype, rng):
        self.K = ALL[name]()
        self.b = draw(rng, self.K.out_shape, dtype)
        self.x = draw(rng, self.K.in_shape, float if name in REAL_ONLY else dtype)
        self.A, self.flat_b = matrix_of(self.K), flatten(self.b)
        if name in REAL_ONLY:
            self.A = np.vstack([self.A.real, self.A.imag])
            self.flat_b = np.concatenate([self.flat_b.real, self.flat_b.imag])
        self.gram = self.A.conj().T @ self.A
        self.pinv = np.linalg.pinv(self.A, rcond=1e-12)


cases = pytest.mark.parametrize("dtype", [float, complex])


@cases
@pytest.mark.parametrize("name", ALL)
def test_least_squares(name, dtype, rng):
    d = Dense(name, dtype, rng)
    f, x, A, b = LeastSquares(d.K, d.b), flatten(d.x), d.A, d.flat_b
    assert (f.shape, f.has_exact_prox) == (d.K.in_shape, name in DIRECT)
    assert f(d.x) == pytest.approx(np.linalg.norm(A @ x - b) ** 2 / 2)
    assert_allclose(flatten(f.gradient(d.x)), A.conj().T @ (A @ x - b), atol=1e-10)
    for step in (0.01, 3.0, 3.0, 20.0):
        expected = np.linalg.solve(np.eye(x.size) + step * d.gram, x + step * A.conj().T @ b)
        tolerance = 1e-11 if name in DIRECT else 1e-7
        assert_allclose(flatten(f.prox(d.x, step)), expected, atol=tolerance)
        moreau = flatten(f.conjugate_prox(d.x / step, 1 / step))
        assert_allclose(step * moreau, x - expected, atol=tolerance)
    eigenvalues = np.linalg.eigvalsh(d.gram)
    assert eigenvalues[-1] * (1 - 1e-13) <= f.smoothness <= eigenvalues[-1] * (1 + 1e-7)
    if name in DIRECT and eigenvalues[0] > 1e-9:
        assert eigenvalues[0] * (1 - 1e-9) < f.strong_convexity <= eigenvalues[0] * (1 + 1e-14)
        assert_allclose(f.conjugate.gradient(f.gradient(d.x)), d.x, atol=1e-9)
    else:
        assert f.strong_convexity == 0


@cases
@pytest.mark.parametrize("name", DIRECT)
def test_conjugate_of_least_squares(name, dtype, rng):
    d = Dense(name, dtype, rng)
    f = LeastSquares(d.K, d.b)
    for x in (d.x, f.prox(d.x, 1e9)):  # at the second, the gradient is all but zero
        y = f.gradient(x)
        assert f.conjugate_value(y) == pytest.approx(inner(x, y) - f(x), rel=1e-9, abs=1e-9)
        assert f.conjugate_scale(y) == 1
    assert f.conjugate_value(f.conjugate_prox(1e6 * d.x, 1e6)) < math.inf
    null = flatten(d.x) - d.pinv @ d.A @ flatten(d.x)
    if np.linalg.norm(null) > 1e-6:
        outside = y + 1e-6 * null.reshape(y.shape)
        assert (f.conjugate_value(outside), f.conjugate_scale(outside)) == (math.inf, 0)
    assert f.infimum(d.x) <= f(x)


@cases
@pytest.mark.parametrize("name", ALL)
def test_affine_set(name, dtype, rng):
    d = Dense(name, dtype, rng)
    member = draw(rng, d.K.in_shape, float if name in REAL_ONLY else dtype)
    f, x = AffineSet(d.K, d.K @ member), flatten(d.x)
    p = f.prox(d.x, 2.0)
    assert_allclose(flatten(p), x - d.pinv @ d.A @ (x - flatten(member)), atol=1e-6)
    assert f(p) == f(member) == f(f.prox(1e9 * (d.x - p) + p, 1.0)) == 0
    assert f(p + 1e-4 * (d.x - p)) == (0 if name == "zero" else math.inf)
    assert_allclose(flatten(f.prox(member, 1.0)), flatten(member), atol=1e-12)
    y = f.conjugate_prox(d.x / 2, 0.5)
    assert_allclose(2 * flatten(y), x - flatten(p), atol=1e-6)
    if name in DIRECT:
        assert f.conjugate_value(y) == pytest.approx(inner(y, member), abs=1e-9)
        assert norm(p - member) < 1e-9 or f.conjugate_value(p - member) == math.inf
    else:
        with pytest.raises(NotImplementedError, match="pseudo-inverse"):
            f.conjugate_value(y)


@pytest.mark.parametrize("name", ["tall matrix", "indices", "singular blur", "gradient", "stack"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_an_empty_set_is_refused(name, scale, rng):
    K = ALL[name]()
    b = K @ draw(rng, K.in_shape) + 1e-4 * draw(rng, K.out_shape)
    with pytest.raises(ValueError, match="is empty"):
        AffineSet(K, scale * b, max_iter=200)


def test_scaling_a_point_into_an_affine_set():
    A = np.array([[1.0, 1.0]])
    assert AffineSet(A, [1]).domain_scale(np.array([1.0, 3.0])) == 0.25
    assert AffineSet(A, [0]).domain_scale(np.array([1.0, 3.0])) == 0


SEMIDEFINITE = {
    "definite": lambda: real(6, 4).T @ real(6, 4),
    "singular": lambda: real(2, 4).T @ real(2, 4),
    "hermitian": lambda: complex_(3, 4).conj().T @ complex_(3, 4),
    "sparse": lambda: scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(5, 5)),
    "diagonal": lambda: Diagonal([0, 1, 4]),
    "identity": lambda: 2 * Identity(GRID),
    "circulant": lambda: Convolution([-1, 2, -1], 6),
    "laplacian": lambda: Gradient(GRID).H @ Gradient(GRID),
}


@cases
@pytest.mark.parametrize("name", SEMIDEFINITE)
def test_quadratic(name, dtype, rng):
    shape = Quadratic(SEMIDEFINITE[name]()).shape
    c, x = draw(rng, shape), draw(rng, shape, dtype)
    f = Quadratic(SEMIDEFINITE[name](), c)
    Q, v = matrix_of(f.Q), x.ravel()
    assert f(x) == pytest.approx((np.vdot(v, Q @ v) / 2 + c.ravel() @ v).real)
    assert_allclose(f.gradient(x).ravel(), Q @ v + c.ravel())
    expected = np.linalg.solve(np.eye(v.size) + 3 * Q, v - 3 * c.ravel())
    assert_allclose(f.prox(x, 3.0).ravel(), expected, atol=1e-8)
    assert_allclose(3 * f.conjugate_prox(x / 3, 1 / 3).ravel(), v - expected, atol=1e-8)
    lowest, *_, highest = np.linalg.eigvalsh(Q)
    assert f.smoothness == pytest.approx(highest)
    assert f.strong_convexity == (pytest.approx(lowest) if lowest > 1e-9 else 0)
    if name != "laplacian":
        y = f.gradient(x)
        assert f.conjugate_value(y) == pytest.approx(inner(x, y) - f(x))
        assert f.conjugate_value(f.conjugate_prox(x, 2.0)) < math.inf
        assert (f.infimum(x) > -math.inf) == (lowest > 1e-9)
        assert f.conjugate_scale(4 * y) == pytest.approx(1 if lowest > 1e-9 else 0.25)
    assert Quadratic(f.Q).infimum(x) == 0


def test_proxes_against_cvxpy(rng):
    A, b, c, v = (rng.standard_normal(shape) for shape in ((3, 5), 3, 5, 5))
    x = cp.Variable(5)
    for f, value, constraints in [
        (LeastSquares(pylops.MatrixMult(A), b), cp.sum_squares(A @ x - b) / 2, []),
        (Quadratic(A.T @ A, c), cp.sum_squares(A @ x) / 2 + c @ x, []),
        (AffineSet(A, b), 0, [A @ x == b]),
    ]:
        cp.Problem(cp.Minimize(value + cp.sum_squares(x - v) / 1.4), constraints).solve("CLARABEL")
        assert_allclose(f.prox(v, 0.7), x.value, atol=1e-6)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("data", "scale"), [(np.asarray, 1e-6), (in_single, 1e6)])
def test_single_precision(name, data, scale, rng):
    K = ALL[name](data)
    x, member = (scale * draw(rng, K.in_shape, np.float32) for _ in range(2))
    b = K @ blockwise(data, blockwise(np.float64, member))
    for leaf in leaves(x) + leaves(b):
        leaf.flags.writeable = False
    for f in (LeastSquares(K, b), AffineSet(K, b)):
        p, y = f.prox(x, np.float64(0.5)), f.conjugate_prox(x, 0.5)
        assert {np.finfo(leaf.dtype).bits for leaf in leaves(p) + leaves(y)} == {32}
        assert norm(p - f.prox(blockwise(np.float64, x), 0.5)) < 1e-3 * scale
        assert f(p) < math.inf
        assert name not in DIRECT or f.conjugate_value(y) < math.inf


@pytest.mark.parametrize("decay", [1e-4, 1e-9, 1e-13])
def test_an_ill_conditioned_conjugate_is_never_too_low(decay, rng):
    U, V = (np.linalg.qr(rng.standard_normal((n, 8)))[0] for n in (12, 8))
    A, b = U * np.geomspace(1, decay, 8) @ V.T, rng.standard_normal(12)
    f = LeastSquares(A, b)
    assert (f.strong_convexity == 0) == (decay < 1e-8)
    for step in np.geomspace(1, 1e16, 9):
        x = f.prox(rng.standard_normal(8), step)
        y = f.gradient(x)
        assert f.conjugate_value(y) >= inner(x, y) - f(x) - 1e-14


def test_a_tiny_diagonal_entry_is_not_zero():
    f = LeastSquares(Diagonal([1, 1e-20]), [0, 1])
    assert f.conjugate_value([0, 0]) == pytest.approx(0, abs=1e-14)
    assert f.strong_convexity == 0


def test_a_number_stands_for_constant_data():
    assert LeastSquares(Identity((2, 2)), 3)(np.ones((2, 2))) == 8
    assert LeastSquares(Identity(((1,), (2,))), [1, [2, 3]])(([0], [0, 0])) == 7


ELSEWHERE = ["deficient wide matrix", "sampled real fourier", "singular blur", "gradient"]


@pytest.mark.parametrize(
    ("library", "name"),
    [(library, name) for library in ("strict", "torch") for name in DIRECT if "sparse" not in name]
    + [(library, "gradient") for library in ("strict", "torch")],
)
def test_other_libraries(library, name, rng):
    there, back = converters(library)
    K, reference = ALL[name](lambda a: there(in_single(a))), ALL[name](in_single)
    x, b = draw(rng, K.in_shape, np.float32), reference @ draw(rng, K.in_shape, np.float32)
    for kind in (LeastSquares, AffineSet):
        f, g = kind(K, there(b)), kind(reference, b)
        for method in ("prox", "conjugate_prox"):
            result = getattr(f, method)(there(x), 0.7)
            assert device(result) == device(there(x))
            assert_same(result, getattr(g, method)(x, 0.7), back, 1e-4)
        assert f.strong_convexity == pytest.approx(g.strong_convexity, rel=1e-4)
        if name in DIRECT:
            expected = g.conjugate_value(g.conjugate_prox(x, 0.7))
            assert f.conjugate_value(result) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_nothing_leaks_from_a_jax_trace(rng):
    jax = pytest.importorskip("jax")
    kernel, b, x = (draw(rng, (4,), np.float32) for _ in range(3))
    f = LeastSquares(Convolution(jax.numpy.asarray(kernel), 4), jax.numpy.asarray(b))
    for step in (0.5, 2.0):  # each is traced anew
        expected = LeastSquares(Convolution(kernel, 4), b).prox(x, step)
        assert_same(jax.jit(f.prox, static_argnums=1)(x, step), expected, np.asarray, 1e-5)


@pytest.mark.parametrize("library", ["strict", "torch"])
@pytest.mark.parametrize("name", ["singular", "hermitian"])
def test_quadratic_in_other_libraries(library, name, rng):
    there, back = converters(library)
    Q, c, x = SEMIDEFINITE[name](), draw(rng, (4,)), draw(rng, (4,))
    f = Quadratic(there(Q), there(c))
    assert_same(f.prox(there(x), 2.0), Quadratic(Q, c).prox(x, 2.0), back, 1e-12)


@pytest.mark.parametrize("name", ELSEWHERE)
def test_autograd_through_the_prox(name, rng):
    torch = pytest.importorskip("torch")
    K = ALL[name](torch.asarray)
    x, b = (torch.tensor(draw(rng, s), requires_grad=True) for s in (K.in_shape, K.out_shape))
    step = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)

    def prox(x, b, step):
        return LeastSquares(K, b, tol=1e-14).prox(x, step)

    assert torch.autograd.gradcheck(prox, (x, b, step), fast_mode=True)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: LeastSquares(np.eye(2), [1]), ValueError, r"b has shape \(1,\).*\(2,\)"),
        (lambda: LeastSquares(np.eye(2), [1, np.nan]), ValueError, "b contains NaN"),
        (lambda: LeastSquares(np.eye(2), 0, tol=0), ValueError, "tol must be"),
        (lambda: LeastSquares(np.eye(2), 0).prox([1], 1.0), ValueError, r"\(1,\).*\(2,\)"),
        (lambda: LeastSquares(np.eye(2), 0).prox([1, 1], -1.0), ValueError, "step must be"),
        (lambda: LeastSquares(Identity(((1,), (2,))), np.ones(2)), ValueError, "2 blocks"),
        (lambda: LeastSquares(ALL["sampled real fourier"](), 0).prox(complex_(*GRID), 1.0),
         TypeError, "imaginary"),
        (lambda: Quadratic(np.ones((2, 3))), ValueError, "Q must be square"),
        (lambda: Quadratic(np.eye(2), [1]), ValueError, r"c has shape \(1,\)"),
        (lambda: Quadratic(np.array([[1, 1], [0, 1]])), ValueError, "Q must be symmetric"),
        (lambda: Quadratic(Convolution([1, 3, 0], 4)), ValueError, "Q must be symmetric"),
        (lambda: Quadratic(np.diag([1e-6, -1e-16])), ValueError, "eigenvalue -1e-16"),
        (lambda: Quadratic(Diagonal([1, -1e-9])), ValueError, "semidefinite"),
        (lambda: Quadratic(-Identity(2)), ValueError, "semidefinite"),
        (lambda: Quadratic(Convolution([1, 1, 1], 4)), ValueError, "semidefinite"),
        (lambda: Quadratic(SEMIDEFINITE["laplacian"]() - Identity(GRID) / 99),
         ValueError, "semidefinite"),
    ],
)  # fmt: skip
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()
