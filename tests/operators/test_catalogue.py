"""Each operator against an independent formula, and the input that it refuses."""

import math
import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from splitting.operators import (
    Convolution,
    Diagonal,
    Fourier,
    FromCallables,
    Gradient,
    Gram,
    Identity,
    Matrix,
    Radon,
    Reshape,
    Sampling,
    SymmetrizedGradient,
)
from splitting.operators._catalogue.columnwise import Columnwise
from splitting.operators._catalogue.elementary import RealPart
from tests.operators.dense import draw, singular_values


@pytest.mark.parametrize("shape", [(7,), (4, 6), (3, 4, 5)])
def test_gradient_is_that_of_pylops(shape, rng):
    x, spacing = rng.standard_normal(shape), (0.5, 2.0, 1.0)[: len(shape)]
    theirs = pylops.Gradient(shape, sampling=spacing, kind="forward")
    assert_allclose(Gradient(shape, spacing=spacing) @ x, theirs @ x, atol=1e-14)


def test_gradient_keeps_the_order_of_its_axes(rng):
    x = rng.standard_normal((3, 4, 5))
    assert_array_equal(Gradient(x.shape, axes=(-1, 0)) @ x, (Gradient(x.shape) @ x)[[2, 0]])


def test_gradient_norm_in_three_dimensions():
    assert math.sqrt(11.99) < Gradient((128, 128, 128)).norm_bound() < math.sqrt(12)


@pytest.mark.parametrize("shape", [(4, 5), (3, 4, 2)])
def test_symmetrized_gradient_has_the_frobenius_norm(shape, rng):
    v = rng.standard_normal((len(shape), *shape))
    jacobian = np.array([Gradient(shape, spacing=0.5) @ component for component in v])
    symmetric = (jacobian + jacobian.swapaxes(0, 1)) / 2
    Ev = SymmetrizedGradient(shape, spacing=0.5) @ v
    assert_allclose((Ev**2).sum(axis=0), (symmetric**2).sum(axis=(0, 1)))
    assert_allclose(Ev[len(shape)], math.sqrt(2) * symmetric[0, 1])


def test_symmetrized_gradient_norm_on_a_larger_grid():
    K = SymmetrizedGradient((16, 16))
    assert 1 <= K.norm_bound() / singular_values(K)[0] < 1.01


def test_fourier_is_that_of_numpy(rng):
    x = draw(rng, (4, 5), complex)
    assert_allclose(Fourier(x.shape) @ x, np.fft.fft2(x, norm="ortho"))
    assert_allclose(Fourier(x.shape, axes=0) @ x, np.fft.fft(x, axis=0, norm="ortho"))


@pytest.mark.parametrize("option", ["real", "half"])
@pytest.mark.parametrize("x", [[1, 2, 3, 4], [1, 2, 5], [[1, 2], [3, 4]], [[1], [2], [5]]])
def test_real_fourier_is_an_isometry(option, x):
    K = Fourier(np.shape(x), **{option: True})
    assert np.sum(abs(K @ x) ** 2) == pytest.approx(30)
    assert (K.H @ K @ x).dtype == float
    assert_allclose(K.H @ K @ x, x)


@pytest.mark.parametrize(
    ("boundary", "mode"), [("circular", "wrap"), ("zero", "constant"), ("reflect", "reflect")]
)
@pytest.mark.parametrize("widths", [(1, 1), (3, 3), (2, 5), (6, 7)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_convolution_is_that_of_scipy(boundary, mode, widths, dtype, rng):
    kernel, x = draw(rng, widths, dtype), rng.standard_normal((6, 7))
    result = Convolution(kernel, x.shape, boundary=boundary) @ x
    assert result.dtype == dtype
    assert_allclose(result, scipy.ndimage.convolve(x, kernel, mode=mode), atol=1e-13)


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("width", [4, 7, 12, 31])
def test_a_long_kernel_is_reflected_again_and_again(n, width, rng):
    kernel, x = rng.standard_normal(width), rng.standard_normal(n)
    extended = np.pad(x, (width - 1 - width // 2, width // 2), mode="symmetric")
    expected = np.convolve(extended, kernel, mode="valid")
    assert_allclose(Convolution(kernel, n, boundary="reflect") @ x, expected, atol=1e-13)


def test_circular_gradient_is_a_difference_of_rolls(rng):
    x = rng.standard_normal((3, 4))
    expected = [(np.roll(x, -1, 1) - x) / 2, np.roll(x, -1, 0) - x]
    assert_allclose(Gradient(x.shape, (1, 0), (2, 1), boundary="circular") @ x, expected)


@pytest.mark.parametrize(("own", "shape"), [((4,), (3, 4)), ((2, 3, 4), (3, 4)), ((3, 1), (3, 4))])
def test_diagonal_broadcasts_as_numpy_does(own, shape, rng):
    d, x = draw(rng, own, complex), draw(rng, shape)
    assert_allclose(Diagonal(d, shape=shape) @ x, d * x)


def test_columnwise_is_a_matrix_product(rng):
    A, X = draw(rng, (3, 4), complex), draw(rng, (4, 2))
    opaque = FromCallables(A.dot, A.conj().T.dot, 4, 3)
    for K in (Matrix(A), Matrix(scipy.sparse.csc_matrix(A)), opaque):
        assert_allclose(Columnwise(K, 2) @ X, A @ X)
        assert_allclose(Columnwise(K, 2).H @ (A @ X), A.conj().T @ A @ X)


def test_a_real_unknown_gets_a_real_adjoint():
    K = Matrix([[1 + 1j], [1]]) @ RealPart(1).H
    assert (K.H @ [2j, 2]).dtype == float
    assert_allclose(K.H @ [2j, 2] / (K.H @ K @ [1]), 4 / 3)


def test_convolution_along_axes(rng):
    kernel, x = rng.standard_normal((3, 5)), rng.standard_normal((6, 2, 7))
    expected = scipy.ndimage.convolve(x, kernel.T[:, None, :], mode="wrap")
    assert_allclose(Convolution(kernel, x.shape, axes=(2, 0)) @ x, expected, atol=1e-13)


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (4, 1), (5, 5), (3, 7), (7, 3)])
def test_radon_sums_along_lines(shape, rng):
    x, (m, n) = rng.standard_normal(shape), shape
    diagonals = [x.trace(k) for k in range(1 - m, n)]
    antidiagonals = [x[::-1].trace(k) for k in range(1 - m, n)]
    assert_allclose(Radon(shape) @ x, [*x.sum(1), *x.sum(0), *diagonals, *antidiagonals])


def test_radon_at_the_size_of_the_paper():
    K = Radon((256, 256))
    assert (K.out_shape, round(K.norm_bound(), 2)) == ((1534,), 29.32)


def test_repeated_indices():
    K = Sampling([1, 1], 3)
    assert_array_equal(K.H @ [1, 2], [0, 3, 0])
    assert K.norm_bound() == math.sqrt(2)
    assert Sampling([2, -1], 3).norm_bound() == math.sqrt(2)


def test_sampling_is_indexing(rng):
    x = rng.standard_normal((3, 4))
    for where in (x > 0, np.nonzero(x > 0), ([0, -1, 0], [3, -4, 3]), np.ix_([0, 2], [1, 3, 0])):
        assert_array_equal(Sampling(where, x.shape) @ x, x[where])
    table = np.array([[0, 11], [-2, 5]], np.int8)
    assert_array_equal(Sampling(table, x.shape) @ x, x.ravel()[table])


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.coo_array, scipy.sparse.lil_matrix])
@pytest.mark.parametrize("entry", [1, 1e-30, 1e30j, np.uint8(200)])
def test_norm_of_a_nilpotent_matrix(kind, entry):
    A = np.array([[0, 1], [0, 0]], type(entry)) * entry
    assert Matrix(kind(A)).norm_bound() == pytest.approx(abs(entry), rel=1e-14, abs=0)


def test_norm_of_a_large_matrix(rng):
    A = scipy.sparse.random_array((900, 800), density=0.01, random_state=rng)
    norm = np.linalg.norm(A.toarray(), 2)
    for K in (Matrix(A), Matrix(A.toarray())):
        assert norm <= K.norm_bound() <= 1.03 * norm
    assert Matrix(2 * scipy.sparse.eye_array(1000)).norm_bound() == 2


@pytest.mark.parametrize("data", [np.float64, np.complex128])
@pytest.mark.parametrize("argument", [np.float32, np.float64, np.complex128])
def test_a_matrix_is_not_copied_at_each_call(data, argument, rng):
    K, x = Matrix(draw(rng, (300, 300), data)), draw(rng, (300,), argument)
    K.adjoint(K.apply(x))
    tracemalloc.start()
    K.adjoint(K.apply(x))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < K.A.nbytes / 10


def test_callables_with_a_stated_norm_are_not_called():
    calls = []
    assert FromCallables(calls.append, calls.append, 2, 2, norm=3).norm_bound() == 3
    assert calls == []


def test_gradients_reach_the_data_of_an_operator():
    torch = pytest.importorskip("torch")
    kernel = torch.tensor([1.0, 2.0, 3.0], requires_grad=True)
    K, x = Convolution(kernel, 4), torch.arange(4.0)
    with torch.no_grad():
        K @ x
    for passes in (1, 2):
        (K @ x).sum().backward()
        torch.testing.assert_close(kernel.grad, torch.full((3,), 6.0 * passes))


def test_mixed_libraries_are_refused():
    torch = pytest.importorskip("torch")
    for K in (Diagonal(np.ones(2)), Matrix(np.eye(2)), Matrix(scipy.sparse.eye_array(2))):
        with pytest.raises(TypeError, match="numpy and torch"):
            K @ torch.ones(2)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Identity((2, 0)), ValueError, "shape must be at least 1"),
        (lambda: Diagonal([1, np.nan]), ValueError, "d contains NaN"),
        (lambda: Diagonal(2.0), ValueError, "d must be an array"),
        (lambda: Matrix([1, 2]), ValueError, r"A must be a matrix.*\(2,\)"),
        (lambda: Matrix([[np.inf]]), ValueError, "A contains NaN or infinity"),
        (lambda: Matrix(scipy.sparse.csr_array([[np.nan]])), ValueError, "A contains NaN"),
        (lambda: Matrix(np.eye(4), in_shape=(2, 3)), ValueError, r"in_shape is \(2, 3\)"),
        (lambda: FromCallables(abs, None, 1, 1), TypeError, "adjoint must be callable"),
        (lambda: FromCallables(abs, abs, 2, 3) @ [1, 2], ValueError, r"the result of .*\(2,\)"),
        (lambda: Sampling([0, 1, 1]), TypeError, "a mask must have dtype bool"),
        (lambda: Sampling([0.5], 3), TypeError, "where must hold booleans or integers"),
        (lambda: Sampling([3], 3), ValueError, "index 3"),
        (lambda: Sampling([-4], 3), ValueError, "index -4"),
        (lambda: Sampling([False, False]), ValueError, "selects no entry"),
        (lambda: Sampling([True], 2), ValueError, r"mask of shape \(1,\)"),
        (lambda: Sampling(([0], [0]), 2), ValueError, "indices for 2 axes"),
        (lambda: Gradient((2, 2), axes=(0, -2)), ValueError, "axes must be distinct"),
        (lambda: Gradient((2, 2), axes=2), ValueError, r"axes .*\(2, 2\)"),
        (lambda: Gradient((2, 2), axes=0.5), TypeError, "axes must be integers"),
        (lambda: Gradient((2, 2), spacing=0), ValueError, "spacing must be finite and positive"),
        (lambda: Gradient((2, 2), spacing=[1]), ValueError, "spacing must be one number or 2"),
        (lambda: Gradient(()), ValueError, "at least one axis"),
        (lambda: Convolution([1], (3, 3)), ValueError, r"kernel has shape \(1,\)"),
        (lambda: Convolution([1, 2, 3], 2), ValueError, "longer than the period"),
        (lambda: Convolution([1], 2, boundary="same"), ValueError, "boundary must be"),
        (lambda: Gradient(2, boundary="zero"), ValueError, "boundary must be"),
        (lambda: Diagonal([1, 2], shape=(2, 3)), ValueError, "does not broadcast"),
        (lambda: Reshape((2, 3), 5), ValueError, "as many entries"),
        (lambda: Sampling(([0, 1], [0, 1, 1]), (2, 2)), ValueError, "do not broadcast"),
        (lambda: Gram(-1), ValueError, "non-negative"),
        (lambda: Gram([1j]), TypeError, "must be real"),
        (lambda: Gram([1, 2], axes=(1,)), ValueError, "too few"),
        (lambda: Gram([1, 2], (0,), transform="dst"), ValueError, "transform must be"),
        (lambda: Gram([1, 2], (0,), half=True, transform="dct"), ValueError, "no half spectrum"),
        (lambda: Radon((2, 2, 2)), ValueError, "shape must have two axes"),
    ],
)
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()
