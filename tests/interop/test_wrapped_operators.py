import subprocess
import sys

import array_api_strict
import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from pylops.signalprocessing import FFT, FFT2D, FFTND

from splitting.operators import Gradient, LinearOperator, Matrix, Stack, as_operator
from splitting.operators._pylops.facts import certain_norm
from splitting.testing import check_operator

A = np.random.default_rng(0).standard_normal((4, 6))
ALL = ("float64", "float32", "complex128", "complex64")


def dense(K):
    basis = np.eye(np.prod(K.in_shape))
    return np.stack([K.apply(e.reshape(K.in_shape)).ravel() for e in basis], axis=1)


@pytest.mark.parametrize(
    "matrix",
    [A, scipy.sparse.csr_array(A), scipy.sparse.coo_matrix(A), array_api_strict.asarray(A)],
)
def test_matrices_become_a_matrix(matrix):
    K = as_operator(matrix)
    assert isinstance(K, Matrix)
    assert (K.in_shape, K.out_shape) == ((6,), (4,))


@pytest.mark.parametrize("obj", [None, "K", 2.0, len])
def test_what_is_no_operator_is_refused(obj):
    with pytest.raises(TypeError, match=type(obj).__name__):
        as_operator(obj)


def test_asking_imports_no_peer():
    code = """
import sys, numpy as np, splitting
from splitting.functions import as_function
from splitting.operators import as_operator
as_operator(np.eye(2))
for convert in as_operator, as_function:
    try:
        convert("neither")
    except TypeError:
        pass
print([name for name in ("pylops", "pyproximal", "scipy", "hypothesis") if name in sys.modules])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"


@pytest.mark.parametrize(
    ("operator", "in_shape", "out_shape"),
    [
        (pylops.Gradient((3, 4)), (3, 4), (2, 3, 4)),
        (pylops.MatrixMult(A, otherdims=(2,)), (6, 2), (4, 2)),  # NumPy integers
        (pylops.MatrixMult(A).apply_columns([0, 2]), (2,), (4,)),  # a bare int
        (pylops.VStack([pylops.Identity((2, 3))] * 2), (2, 3), (12,)),
        (pylops.Restriction((3, 4), [0, 2], forceflat=True), (3, 4), (3, 2)),
        (scipy.sparse.linalg.aslinearoperator(A), (6,), (4,)),
    ],
)
def test_shapes_are_python_ints_whatever_the_global_switch(operator, in_shape, out_shape):
    K = as_operator(operator)
    assert (K.in_shape, K.out_shape) == (in_shape, out_shape)
    assert {type(n) for n in K.in_shape + K.out_shape} == {int}
    with pylops.disabled_ndarray_multiplication():
        assert (K @ np.ones(in_shape)).shape == out_shape


@pytest.mark.parametrize(
    "operator",
    [
        pylops.Gradient((3, 4)),
        pylops.Laplacian((4, 4)),
        pylops.Identity(3),
        pylops.Restriction(5, [1, 1, 4]),
        pylops.Diagonal(np.array([1j, 2.0])),  # complex, though its dtype is real
        pylops.MatrixMult(A + 1j * A[::-1], dtype=complex),
        pylops.Restriction(4, [0, 3], dtype=complex) @ FFT(4),
        FFT(6, real=True).H @ FFT(6, real=True),
        pylops.Conj(3),
        pylops.Real(3),
        scipy.sparse.linalg.aslinearoperator(A),
        scipy.sparse.linalg.LinearOperator((3, 3), np.cumsum, lambda y: np.cumsum(y[::-1])[::-1]),
    ],
    ids=lambda operator: type(operator).__name__,
)
def test_wrapped_operators_obey_the_laws(operator):
    check_operator(operator, dtypes=ALL, examples=5)


@pytest.mark.parametrize("dtype", ALL)
def test_the_forward_gradient_is_ours_in_every_dtype(dtype, rng):
    theirs, ours = as_operator(pylops.Gradient((3, 4), kind="forward")), Gradient((3, 4))
    x = rng.standard_normal((3, 4)).astype(dtype)
    if x.dtype.kind == "c":
        x.imag = rng.standard_normal((3, 4))
    y = theirs @ x
    assert y.dtype == (theirs.H @ y).dtype == dtype
    assert_allclose(y, ours @ x, atol=1e-6)
    assert_allclose(theirs.H @ y, ours.H @ y, atol=1e-5)


def test_a_real_fft_has_a_real_adjoint():
    K, x = as_operator(FFT(4, real=True)), np.array([1.0, 2, 3, 4])
    assert np.vdot(K @ x, K @ x).real == pytest.approx(30)
    assert (K.H @ (K @ x)).dtype == np.float64
    assert_allclose(K.H @ (K @ x), x)


@pytest.mark.parametrize(
    "operator",
    [
        FFT(6, real=True),
        FFT(6, real=True) @ pylops.FirstDerivative(6),
        pylops.VStack([FFT(6, real=True), FFT(6, real=True)]),
    ],
)
def test_a_real_domain_refuses_imaginary_parts(operator):
    K, x = as_operator(operator), np.arange(6.0)
    check_operator(K, examples=5)
    check_operator(operator.H, examples=5)
    assert K.adjoint(K @ x).dtype == np.float64
    assert_array_equal(K @ (x + 0j), K @ x)
    with pytest.raises(TypeError, match=r"pylops.*drop imaginary parts"):
        K @ (1j * x)


@pytest.mark.parametrize(
    "operator", [FFT(6) @ pylops.FirstDerivative(6), pylops.Restriction(6, [1, 2]) @ FFT(6)]
)
def test_a_complex_product_with_a_factor_that_casts_is_refused(operator):
    K = as_operator(operator)
    with pytest.raises(TypeError, match="complex dtype"):
        K.adjoint(K @ np.arange(6.0))


def test_other_array_libraries_are_refused():
    with pytest.raises(TypeError, match="NumPy"):
        as_operator(pylops.Identity(2)) @ array_api_strict.ones(2)


def test_an_operator_may_scribble_on_its_argument_and_reuse_its_buffer():
    buffer = np.zeros(3)

    def double(x):
        np.multiply(x, 2, out=buffer)
        x[:] = np.nan
        return buffer

    K, x = as_operator(pylops.FunctionOperator(double, double, 3)), np.ones(3)
    first = K @ x
    K.H @ (5 * x)
    assert_array_equal(x, 1)
    assert_array_equal(first, 2)


def test_the_identity_returns_no_view():
    x = np.ones(3)
    assert not np.shares_memory(as_operator(pylops.Identity(3)) @ x, x)


@pytest.mark.parametrize(
    "operator",
    [
        *(
            pylops.Gradient(dims, sampling=spacing, kind=kind)
            for kind in ("forward", "backward", "centered")
            for dims, spacing in [((7,), 1.0), ((4, 5), (0.5, 2.0)), ((3, 4, 3), 1.0)]
        ),
        pylops.FirstDerivative((3, 8), sampling=-0.1),
        pylops.FirstDerivative((5, 2), axis=0, kind="forward", edge=True),
        pylops.Identity(3, 5),
        pylops.Restriction(3, [1, 1]),
        pylops.Restriction((3, 4), [-1, 3, 0]),
        pylops.Diagonal(np.array([1.0, -3.0]), dims=(3, 2)),
        -2 * pylops.FirstDerivative(6).H,
        FFT(5, nfft=8),
        FFT(5, real=True),
        FFT(6, real=True, engine="scipy"),
        FFT2D((3, 4), real=True),
        FFTND((2, 3, 4)),
    ],
    ids=lambda operator: type(operator).__name__,
)
def test_a_certain_norm_is_tight_and_costs_no_call(operator):
    K = as_operator(operator)
    bound = K.norm_bound()
    assert operator.matvec_count == operator.rmatvec_count == 0
    matrix = dense(K)
    exact = np.linalg.norm(np.vstack([matrix.real, matrix.imag]), 2)
    assert exact * (1 - 1e-12) <= bound <= exact * 1.08


class Tripled(pylops.Identity):
    def _matvec(self, x):
        return 3 * x

    _rmatvec = _matvec


@pytest.mark.parametrize(
    "operator",
    [
        Tripled(4),
        pylops.Gradient((4, 5), edge=True),
        pylops.FirstDerivative(9, order=5),
        FFT(4, norm="none"),
        pylops.MatrixMult(np.array([[0.0, 1], [0, 0]])),  # its eigenvalues are 0
    ],
)
def test_any_other_norm_is_estimated(operator):
    K = as_operator(operator)
    assert certain_norm(operator) is None
    assert K.norm_bound() == pytest.approx(np.linalg.norm(dense(K), 2))


def test_a_stated_norm_costs_no_call_and_changes_no_original():
    class Bounded(LinearOperator):
        apply = adjoint = staticmethod(np.negative)

        def norm_bound(self):
            return 9.0

    theirs = pylops.MatrixMult(A)
    assert as_operator(theirs, norm=7).norm_bound() == 7
    assert theirs.matvec_count == 0
    for ours in Bounded(2, 2), Gradient((3, 4)), Matrix(A):
        assert as_operator(ours) is ours
        assert (2 * as_operator(ours, norm=7)).norm_bound() == 14
        assert ours.norm_bound() != 7
    with pytest.raises(ValueError, match="norm"):
        as_operator(theirs, norm=-1)


def test_an_explicit_operator_offers_its_matrix():
    assert as_operator(pylops.MatrixMult(A)).as_matrix() is A
    assert as_operator(scipy.sparse.linalg.aslinearoperator(A)).as_matrix() is A
    assert as_operator(pylops.MatrixMult(A, otherdims=2)).as_matrix() is None
    assert_array_equal(as_operator(pylops.MatrixMult(A).H).as_matrix(), A.T)


def test_the_algebra_mixes_all_kinds():
    D, S = pylops.FirstDerivative(4), scipy.sparse.linalg.aslinearoperator(A)
    K = Stack([as_operator(D) @ as_operator(A) + S, scipy.sparse.eye_array(6)])
    x = np.arange(6.0)
    assert_allclose((K @ x)[0], D @ (A @ x) + A @ x)
    check_operator(K, examples=5)
