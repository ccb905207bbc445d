"""Shapes given to `as_operator`, and what foreign operators state about themselves."""

import pickle

import numpy as np
import pandas as pd
import pylops
import pyproximal as pp
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from splitting import Problem, as_operator, solve
from splitting._core.pieces import refresh
from splitting.functions import L1, SquaredL2
from splitting.operators import Gradient, Matrix, Stack
from splitting.testing import check_operator

RNG = np.random.default_rng(0)
A = RNG.standard_normal((4, 6))
M, W = pylops.MatrixMult(A), pylops.Diagonal(np.arange(1.0, 7))
R = pylops.Restriction(6, [4, 1, 1])


class Table:
    def __array__(self, dtype=None, copy=None):
        return A


@pytest.mark.parametrize("matrix", [A.tolist(), pd.DataFrame(A), Table()])
def test_ordinary_containers_are_matrices(matrix):
    assert_allclose(as_operator(matrix) @ np.ones(6), A.sum(axis=1))


def test_a_masked_matrix_is_refused():
    with pytest.raises(ValueError, match="masked"):
        as_operator(np.ma.masked_greater(A, 0))


@pytest.mark.parametrize(
    "flat", [A, scipy.sparse.csr_array(A), M, Matrix(A), Matrix(A).to_pylops()]
)
def test_a_flat_operator_joins_shaped_ones(flat):
    K, x = as_operator(flat, in_shape=(2, 3), out_shape=(2, 2)), RNG.standard_normal((2, 3))
    assert_allclose((Stack([K, Gradient((2, 3))]) @ x)[0], (A @ x.ravel()).reshape(2, 2))
    assert K.norm_bound() == pytest.approx(np.linalg.norm(A, 2))
    assert_allclose(K.as_matrix() @ np.eye(6), A)
    with pytest.raises(ValueError, match=r"in_shape.*6 entries"):
        as_operator(flat, in_shape=(2, 2))


def test_a_foreign_stack_can_return_blocks():
    K = as_operator(pylops.VStack([M, W]), out_shape=((2, 2), (6,)))
    assert_allclose((K @ np.ones(6))[1], W.diag)
    check_operator(K, examples=3)


@pytest.mark.parametrize("sides", [["dims"], ["dimsd"], ["dims", "dimsd"]])
def test_a_gradient_set_flat_solves(sides):
    b = RNG.random(128 * 128)
    shaped, flat = (pylops.Gradient((128, 128), kind="forward") for _ in range(2))
    for side in sides:
        setattr(flat, side, (int(np.prod(getattr(flat, side))),))
    first, second = (
        solve(Problem(pp.L2(b=b), pp.L21(2, 0.05), K), tol=1e-4) for K in (shaped, flat)
    )
    assert (second.converged, second.runner) == (True, "compiled")
    assert second.x.shape == flat.dims
    assert second.objective == pytest.approx(first.objective, rel=2e-4)
    assert as_operator(flat).norm_bound() == as_operator(shaped).norm_bound()


@pytest.mark.parametrize(
    ("operator", "is_diagonal"),
    [
        (M, False),
        (pylops.MatrixMult(A + 1j * A[::-1], dtype=complex).H, False),
        (pylops.MatrixMult(np.uint8([[200, 1], [0, 200]])) * 2, False),
        (W, True),
        (pylops.Diagonal(np.array([1.0, -2.0]), dims=(2, 3), axis=0), True),
        (pylops.Identity((2, 3)), True),
        (pylops.Restriction((3, 4), [2, 2, 0], axis=0), True),
        (-2 * R @ W, True),
        (pylops.VStack([R, W]), True),
        (pylops.VStack([M, W]), False),
        (pylops.HStack([W, R.H]), False),
        (pylops.BlockDiag([M, R]), False),
        (M @ W + M, False),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_stated_matrix_and_gram_are_the_operators_own(operator, is_diagonal):
    K, dense = as_operator(operator), np.stack([operator @ e for e in np.eye(operator.shape[1])], 1)
    assert_allclose(K.as_matrix() @ np.eye(dense.shape[1]), dense)
    assert K.norm_bound() == pytest.approx(np.linalg.norm(dense, 2))
    gram = K.gram_structure()
    assert (gram is not None) == is_diagonal
    if gram:
        assert_allclose(
            np.diag(np.broadcast_to(gram.eigenvalues, K.in_shape).flat), dense.T @ dense
        )


def replaced():
    operator = pylops.Diagonal(np.ones(3))
    operator._matvec = operator._rmatvec = lambda x: 3 * x
    return operator


class Tripled(pylops.Diagonal):
    def _matvec(self, x):
        return 3 * x

    _rmatvec = _matvec


@pytest.mark.parametrize("operator", [replaced(), Tripled(np.ones(3)), 1.0 * replaced().H])
def test_a_changed_operator_states_nothing(operator):
    K = as_operator(operator)
    assert (K.as_matrix(), K.gram_structure()) == (None, None)
    assert K.norm_bound() >= 3 - 1e-12


def test_a_fact_that_the_probe_refutes_is_not_stated(monkeypatch):
    for kind in pylops.Diagonal, pylops.Gradient:
        for name in "_matvec", "_rmatvec":
            method = getattr(kind, name)
            monkeypatch.setattr(kind, name, lambda self, x, method=method: 3 * method(self, x))
    K = as_operator(pylops.Diagonal(np.ones(3)))
    assert K.as_matrix() is None
    assert K.norm_bound() >= 3 - 1e-12
    assert as_operator(pylops.Gradient((3, 4), kind="forward")).stencil() is None


def test_a_product_of_thin_matrices_is_not_formed():
    column = pylops.MatrixMult(np.ones((100, 1)))
    assert as_operator(column @ column.H).as_matrix() is None


@pytest.mark.parametrize("norm", [None, 1.0])
def test_data_changed_in_place_give_the_new_answer(norm):
    d, b = np.ones(2), np.array([3.0, 6.0])
    problem = Problem(L1(), SquaredL2(center=b), as_operator(pylops.Diagonal(d), norm=norm))
    assert_allclose(solve(problem, tol=1e-10).x, b - 1, atol=1e-4)
    d *= 3
    assert_allclose(solve(problem, tol=1e-10).x, b / 3 - 1 / 9, atol=1e-4)


def test_a_stated_norm_shares_no_cache_and_can_be_pickled():
    original = Matrix(A)
    stated = as_operator(original, norm=9)
    before = pickle.dumps(original)
    stated @ np.ones(6, np.float32)
    assert pickle.dumps(original) == before
    assert original.norm_bound() == pytest.approx(np.linalg.norm(A, 2))
    assert pickle.loads(pickle.dumps(stated)).norm_bound() == 9


def test_sigpy_operators_keep_their_shapes_precision_and_phases():
    linop = pytest.importorskip("sigpy").linop
    x = RNG.standard_normal((2, 3))
    phases = np.exp(1j * x)
    for theirs in (
        linop.Identity((2, 3)),
        linop.FFT((2, 3)),
        linop.FiniteDifference((2, 3)),
        linop.Vstack([linop.Identity((2, 3)), linop.Multiply((2, 3), phases)]),
        linop.ConvolveData((2, 3), phases[:, :2]),
    ):
        K = as_operator(theirs)
        assert (K.in_shape, K.out_shape) == ((2, 3), tuple(theirs.oshape))
        for v in x, x * phases:
            assert_allclose(K @ v, theirs(v.astype(complex)), atol=1e-13)
            assert not np.shares_memory(K @ v, v)
        check_operator(K, dtypes=["float32", "complex128"], examples=3)
    assert (as_operator(linop.FiniteDifference((2, 3))) @ x).dtype == np.float64


def test_a_change_in_an_exported_factor_is_noticed():
    matrix = A.copy()
    K = as_operator(Matrix(matrix).to_pylops() @ W)
    before = K.norm_bound()
    matrix *= 3
    refresh(K)
    assert K.norm_bound() == pytest.approx(3 * before)
