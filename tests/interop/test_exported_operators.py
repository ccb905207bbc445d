import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

from splitting.operators import Diagonal, Fourier, Gradient, Identity, Matrix, Stack, as_operator

D = Gradient((3, 4))
THEIRS = pylops.Gradient((3, 4), kind="forward")


def test_an_export_is_a_pylops_operator_and_comes_back_unwrapped():
    exported = D.to_pylops()
    assert isinstance(exported, pylops.LinearOperator)
    assert (exported.dims, exported.dimsd) == ((3, 4), (2, 3, 4))
    assert exported.matvec(np.ones(12)).shape == (24,)
    assert (exported @ np.ones((3, 4))).shape == (2, 3, 4)
    assert as_operator(exported) is D


@pytest.mark.parametrize(
    "combine",
    [
        lambda K: K,
        lambda K: pylops.VStack([K, pylops.Identity(12)]),
        lambda K: pylops.HStack([K, 2 * K]),
        lambda K: pylops.BlockDiag([K, K.H]),
        lambda K: THEIRS.H @ K + pylops.Identity(12),
        lambda K: K.T @ THEIRS,
    ],
)
def test_an_export_works_in_stacks_and_products(combine):
    mixed, pure = combine(D.to_pylops()), combine(THEIRS)
    assert_allclose(mixed.todense(), pure.todense())
    assert_allclose(mixed.H.todense(), pure.todense().T)


def test_product_spaces_are_flattened(rng):
    K = Stack([D, Stack([Identity((3, 4)), D])])
    expected = pylops.VStack([THEIRS, pylops.Identity(12), THEIRS]).todense()
    assert_allclose(K.to_pylops().todense(), expected)
    assert_allclose(K.H.to_pylops().todense(), expected.T)
    x = rng.standard_normal((12, 1))
    assert_allclose(K.to_pylops().matvec(x), expected @ x)


@pytest.mark.parametrize(
    ("K", "dtype", "clinear"),
    [
        (D, np.float64, True),
        (Matrix(np.eye(2, dtype=np.float32)), np.float32, True),
        (Diagonal(np.array([1j, 2])), np.complex128, True),
        (Fourier((4,)), np.complex128, True),
        (Fourier((4,), real=True), np.complex128, False),
    ],
)
def test_the_field_is_declared(K, dtype, clinear):
    exported = K.to_pylops()
    assert (exported.dtype, exported.clinear) == (dtype, clinear)
    flag = 0 if exported.dtype.kind == "f" else 3 if clinear else 2
    assert pylops.utils.dottest(exported, complexflag=flag, rtol=1e-4)


def test_the_result_may_be_written_into():
    x = np.ones(3)
    Identity(3).to_pylops().matvec(x)[:] = 0
    assert_array_equal(x, 1)


def test_an_export_works_in_their_solvers(rng):
    K = Stack([D, Identity((3, 4))]).to_pylops()
    matrix, b, x = K.todense(), rng.standard_normal(36), rng.standard_normal(12)
    best = np.linalg.lstsq(matrix, b)[0]
    assert_allclose(pylops.optimization.basic.lsqr(K, b, niter=50)[0].ravel(), best, atol=1e-6)
    assert_allclose(pylops.optimization.basic.cgls(K, b, niter=50, tol=0)[0].ravel(), best)
    assert_allclose(scipy.sparse.linalg.lsqr(K, b, atol=1e-12, btol=1e-12)[0], best)
    prox = np.linalg.solve(np.eye(12) + matrix.T @ matrix, x + matrix.T @ b)
    assert_allclose(pyproximal.L2(Op=K, b=b, niter=50).prox(x, 1.0), prox, atol=1e-4)
