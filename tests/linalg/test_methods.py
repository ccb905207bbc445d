"""Every method against a dense solve."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from splitting._core.blocks import Blocks, blockwise, leaves, size
from splitting._core.flat import flatten, unflatten
from splitting._linalg import System, explicit_matrix, method_for, product_cost
from splitting.operators import (
    BlockOperator,
    Convolution,
    Diagonal,
    Fourier,
    FromCallables,
    Gradient,
    Identity,
    Matrix,
    Sampling,
    Stack,
    ZeroOperator,
)
from splitting.operators._catalogue.elementary import RealPart
from tests.operators.dense import converters

REAL, GRID = np.zeros(()), (6, 5)


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def complex_(*shape):
    return normal(*shape) + 1j * normal(*shape, seed=1)


def positive(*shape):
    return np.exp(normal(*shape, seed=2))


def opaque(K):
    return FromCallables(K.apply, K.adjoint, K.in_shape, K.out_shape)


def banded(m, n):
    return sp.diags_array([1.0, -2, 0.5, 1, 3], offsets=[0, 1, 2, 3, 5], shape=(m, n)).tocsr()


def bordered(n):
    """A band with a dense row and a dense column."""
    return sp.block_array([[banded(n, n - 1), np.ones((n, 1))], [normal(1, n - 1), None]]).tocsr()


def of(A, w=1.0, own=0.5, forms=()):
    A = A if hasattr(A, "apply") else Matrix(A)
    return System(A.in_shape, [(A, w), (None, own)], forms)


def matrix(system):
    units = np.eye(size(system.shape))
    return np.array([flatten(system.apply(unflatten(e, system.shape))) for e in units]).T


def blur(shape=GRID, width=3):
    return Convolution(positive(width, width), shape)


SYSTEMS = {
    "diagonal": ("diagonal", lambda: of(Sampling(normal(*GRID) > 0), 2.0, positive(*GRID))),
    "diagonal blocks": ("diagonal", lambda: of(Identity(((2,), (3,))), Blocks([2.0, positive(3)]))),
    "diagonal form": ("diagonal", lambda: of(Identity(4), forms=[Diagonal(positive(4))])),
    "blur": ("transform", lambda: of(blur(), np.full(GRID, 3.0))),
    "gradient": ("transform", lambda: of(Gradient(GRID))),
    "fourier": ("transform", lambda: of(Fourier(GRID), positive(*GRID))),
    "real fourier": (
        "transform",
        lambda: of(
            Stack([Fourier(GRID, 0, real=True), blur()]),
            Blocks([positive(6, 1) + np.zeros(5), 2.0]),
        ),
    ),
    "tall": ("dense", lambda: of(normal(30, 7), positive(30), 0.0)),
    "integer": ("dense", lambda: of(np.arange(200, 212, dtype=np.uint8).reshape(4, 3), own=900.0)),
    "complex": ("dense", lambda: of(complex_(9, 4), positive(9))),
    "wide": ("dense", lambda: of(normal(8, 120), positive(8), positive(120))),
    "wide and stiff": ("dense", lambda: of(complex_(8, 120), 1e4)),
    "form": ("dense", lambda: of(normal(2, 5), own=0.0, forms=[Matrix(np.cov(normal(5, 5)))])),
    "weighted gradient": ("dense", lambda: of(Gradient(GRID), positive(2, *GRID))),
    "blocks": (
        "dense",
        lambda: of(
            BlockOperator([[normal(3, 4), -Identity(3)], [Gradient(4), None]]),
            Blocks([positive(3), 2.0]),
        ),
    ),
    "band": ("sparse", lambda: of(banded(500, 400), positive(500))),
    "complex band": ("sparse", lambda: of(banded(400, 400) + 1j * sp.eye_array(400))),
    "bordered": ("sparse", lambda: of(bordered(400), positive(401))),
    "sparse form": (
        "sparse",
        lambda: of(np.ones((1, 400)), forms=[Matrix(banded(400, 400).T @ banded(400, 400))]),
    ),
    "opaque": ("iterative", lambda: of(opaque(Matrix(normal(9, 6))), positive(9))),
    "opaque form": ("iterative", lambda: of(Identity(5), forms=[opaque(Diagonal(positive(5)))])),
    "weighted blur": (
        "iterative",
        lambda: of(blur((20, 20), 7), positive(20, 20)),
    ),
    "real unknown": ("iterative", lambda: of(opaque(Matrix(complex_(6, 4)) @ RealPart(4).H))),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_against_a_dense_solve(name):
    expected, build = SYSTEMS[name]
    system = build()
    method = method_for(system, REAL)
    assert (method.name, method.is_direct) == (expected, expected != "iterative")
    assert min(method.setup_cost, method.solve_cost) > 0
    (A, w), (_, own) = system.grams
    for factor in (1.0, 7.0):
        system = system._replace(grams=[(A, w * factor), (None, own)])
        H, r = matrix(system), normal(size(system.shape))
        solve = method.solver(system)
        x = np.linalg.solve(H, r)
        assert_allclose(flatten(solve(unflatten(r, system.shape))), x, atol=1e-8 * abs(x).max())
        single = solve(unflatten(r.astype(np.float32), system.shape))
        assert {np.finfo(leaf.dtype).bits for leaf in leaves(single)} == {32}
        assert_allclose(flatten(single), x, atol=1e-5 * abs(x).max())
        if "real" not in name:
            z = flatten(solve(unflatten(1j * r, system.shape)))
            assert_allclose(z, 1j * x, atol=1e-8 * abs(x).max())
    ratio = flatten(system.diagonal(REAL)) / H.diagonal().real
    assert_allclose(np.log(ratio), 0, atol=2 if expected == "iterative" else 1e-12)
    if expected != "iterative" and name != "gradient":
        x = flatten(method.solver(system, ridge=0.1)(unflatten(r, system.shape)))
        assert_allclose(H @ x + 0.1 * H.diagonal() * x, r, atol=1e-8)


def test_weights_that_take_the_structure_away():
    method, system = method_for(of(Gradient(GRID)), REAL), of(Gradient(GRID), positive(2, *GRID))
    assert_allclose(system.apply(method.solver(system)(normal(*GRID))), normal(*GRID), atol=1e-8)


@pytest.mark.parametrize("ridge", [0.0, 1e-22])
@pytest.mark.parametrize("units", [1.0, 1e-12])
def test_a_line_through_timestamps(ridge, units):
    A = np.c_[1.7e9 + np.arange(50.0), np.full(50, units)]
    system, r = of(A, own=0.0), A.T @ normal(50)
    x = method_for(system, REAL).solver(system, ridge=ridge)(r)
    exact, (p, q) = np.vectorize(Fraction)(A), map(Fraction, r)
    (a, b), (_, d) = exact.T @ exact
    a, d = a * (1 + Fraction(ridge)), d * (1 + Fraction(ridge))
    expected = np.array([d * p - b * q, a * q - b * p]) / (a * d - b * b)
    assert_allclose(x, expected.astype(float), rtol=1e-6)  # ε times the condition, 2e8


DEFICIENT = {
    "dense": lambda: Matrix(np.c_[normal(20, 3) @ normal(3, 6), np.zeros(20)]),
    "wide": lambda: Matrix(normal(5, 1200)),
    "sparse": lambda: Matrix(sp.hstack([banded(300, 400), sp.csr_array((300, 1))]).tocsr()),
    "kkt": lambda: Matrix(bordered(600)[200:]),
    "transform": lambda: Gradient(GRID),
    "iterative": lambda: opaque(Sampling([0, 1, 1], 4) @ Matrix(np.triu(normal(4, 4), 1))),
}


@pytest.mark.parametrize("ridge", [0.0, 1e-22])
@pytest.mark.parametrize("name", DEFICIENT)
def test_a_singular_system_has_a_bounded_solution(name, ridge):
    system = of(DEFICIENT[name](), own=0.0)
    r = system.apply(normal(*system.shape))
    solve = method_for(system, REAL).solver(system, ridge=ridge)
    assert_allclose(system.apply(solve(r)), r, atol=1e-6 * abs(r).max())
    assert abs(solve(r)).max() < 1e3
    x = solve(np.ones(system.shape))
    assert np.isfinite(x).all()
    assert not x[system.diagonal(REAL) == 0].any()


@pytest.mark.parametrize("A", [normal(40, 12), normal(10, 200), banded(500, 400), bordered(400)])
def test_weights_of_all_sizes(A, rng):
    m, n = A.shape
    w = 10.0 ** rng.integers(-12, 13, m) * (rng.random(m) < 0.9)
    system, x = of(A, w, 10.0 ** rng.integers(-12, 13, n)), normal(n)
    error = method_for(of(A), REAL).solver(system)(system.apply(x)) - x
    assert error @ system.apply(error) <= 1e-10 * (x @ system.apply(x))


@pytest.mark.parametrize("seed", range(6))
def test_unstable_sparse_factors_are_not_kept(seed):
    rng = np.random.default_rng(seed)
    A = sp.block_diag([normal(5, 9, seed=k) for k in range(60)]) + sp.eye_array(300, 540, k=20)
    w, own = (10.0 ** rng.uniform(-8, 8, n) for n in A.shape)
    system = of(A.tocsr(), w, own * (rng.random(540) < 0.8))
    method, x = method_for(system, REAL), normal(540) / np.sqrt(system.diagonal(REAL))
    error = method.solver(system)(system.apply(x)) - x
    assert method.name == "sparse"
    assert error @ system.apply(error) <= 1e-8 * (x @ system.apply(x))


def test_indicator_columns_with_an_intercept(rng):
    m, n = 100_000, 500
    levels = sp.csr_array((np.ones(m), rng.integers(n, size=m), np.arange(m + 1)), shape=(m, n))
    others = sp.csr_array((np.ones(m), rng.integers(n, size=m), np.arange(m + 1)), shape=(m, n))
    system = of(sp.hstack([levels + others, np.ones((m, 1))]).tocsr(), own=0.0)
    r = system.apply(normal(n + 1))
    x = method_for(system, REAL).solver(system)(r)
    assert_allclose(system.apply(x), r, atol=1e-9 * abs(r).max())
    assert abs(x).max() < 100


def test_a_majorant_has_a_transform():
    shape = (14, 12)
    system = of(
        Stack([blur(shape), Gradient(shape)]), Blocks([1.0, 2.0]), 1.0 * (normal(*shape) > 0)
    )
    method = method_for(system, REAL, majorise=True)
    solve = method.solver(system)
    inverse = np.array([solve(e.reshape(shape)).ravel() for e in np.eye(size(shape))])
    assert method.name == "transform"
    assert np.linalg.eigvalsh(np.linalg.inv(inverse) - matrix(system))[0] > -1e-10


@pytest.mark.parametrize("shape", [(9, 4), (4, 9)])
def test_probes_find_a_matrix(shape):
    A, n = complex_(*shape), shape[1]
    assert explicit_matrix(opaque(Matrix(A)), REAL, 3) is None
    assert_allclose(explicit_matrix(opaque(Matrix(A)), REAL, 5), A)
    assert explicit_matrix(opaque(RealPart(n)), 1j + REAL, 20) is None
    system = of(opaque(Matrix(A) @ RealPart(n).H), positive(shape[0]))
    method = method_for(system, REAL, probes=20)
    x = method.solver(system)(normal(n))
    assert (method.name, x.dtype) == ("dense", float)
    assert_allclose(system.apply(x), normal(n))


def test_matrices_from_blocks_and_stencils():
    K = Stack([Gradient(GRID), 2 * Identity(GRID), ZeroOperator(GRID, 2)])
    x = normal(*GRID)
    assert_allclose(explicit_matrix(K, REAL) @ x.ravel(), flatten(K @ x))
    assert product_cost(K, REAL) > product_cost(Gradient(GRID), REAL)
    assert product_cost(Matrix(normal(300, 300)), REAL) > product_cost(
        Matrix(banded(300, 300)), REAL
    )


@pytest.mark.parametrize("build", [Gradient, lambda shape: opaque(Gradient(shape)), Identity])
def test_another_library(build):
    there, back = converters("strict")
    system, r = of(build(GRID), own=there(np.full(GRID, 0.5))), there(normal(*GRID))
    x = method_for(system, r).solver(system)(r)
    assert_allclose(back(blockwise(system.apply, x)), normal(*GRID), atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_pytorch_is_handed_no_read_only_array():
    torch = pytest.importorskip("torch")
    system = System(GRID, [(Fourier(GRID), torch.tensor(positive(*GRID)))])
    torch.set_warn_always(True)
    try:
        diagonal = system.diagonal(torch.zeros((), dtype=torch.float64))
    finally:
        torch.set_warn_always(False)
    assert_allclose(diagonal.numpy(), positive(*GRID).mean())
