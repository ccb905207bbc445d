"""The non-uniform FFT, against the sum that defines it."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from splitting import solve
from splitting.functions import LeastSquares
from splitting.operators import NUFFT
from splitting.testing import check_operator
from tests.operators.dense import draw

pytest.importorskip("finufft")


def direct(shape, points):
    offsets = np.indices(shape).reshape(len(shape), -1) - np.array(shape)[:, None] // 2
    return np.exp(-2j * np.pi * points.reshape(-1, len(shape)) @ offsets) / np.prod(shape) ** 0.5


def crowded(rng, shape, out_shape=(9, 7)):
    return 4 * rng.uniform(-0.5, 0.5, (*out_shape, len(shape))) ** 3


@pytest.mark.parametrize("shape", [(1,), (7,), (20_000,), (1, 6), (5, 8), (300, 3), (4, 5, 3)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, float, complex])
def test_against_the_direct_sum(shape, dtype, rng):
    points, weights = crowded(rng, shape), rng.random(7).round(1)
    K, A = NUFFT(shape, points, weights=weights), direct(shape, points)
    A *= np.tile(weights, 9)[:, None] ** 0.5
    x, y = draw(rng, shape, dtype), draw(rng, (9, 7), dtype)
    for found, right, out_shape in [
        (K.apply(x), A @ x.ravel(), (9, 7)),
        (K.adjoint(y), A.conj().T @ y.ravel(), shape),
        (K.apply_gram(x), A.conj().T @ (A @ x.ravel()), shape),
    ]:
        assert (found.shape, found.dtype) == (out_shape, np.result_type(dtype, np.complex64))
        assert norm(found.ravel() - right) <= np.finfo(dtype).eps ** (2 / 3) * norm(right)


@pytest.mark.parametrize("shape", [(6,), (24, 15), (7, 6, 5)])
def test_laws_norm_and_density(shape, rng):
    points = crowded(rng, shape, (200,))
    K, A = NUFFT(shape, points), direct(shape, points)
    check_operator(K, dtypes=[np.float32, complex], examples=2)
    assert 1 - 1e-11 <= K.norm_bound() / norm(A, 2) <= 1.03
    assert_allclose(K.sampling_density(), (abs(A @ A.conj().T) ** 2).sum(axis=1), rtol=1e-4)


def test_on_the_grid_it_is_the_centred_fft(rng):
    x = draw(rng, (5, 8), complex)
    K = NUFFT(x.shape, np.stack(np.meshgrid(*map(np.fft.fftfreq, x.shape), indexing="ij"), -1))
    assert_allclose(K @ x, np.fft.fft2(np.fft.ifftshift(x), norm="ortho"), atol=1e-10)
    assert_allclose(K.sampling_density(), 1, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_the_solver_accepts_the_adjoint_of_an_untested_subclass(dtype, rng):
    class Mine(NUFFT):
        def apply(self, x):
            return super().apply(x)

    K, x = Mine((6, 5), rng.uniform(-0.5, 0.5, (200, 2))), draw(rng, (6, 5), dtype)
    assert not K.is_tested
    assert_allclose(solve(LeastSquares(K, K @ x), tol=1e-5).x, x, atol=0.02)


def test_copies_and_threads_give_the_same_bits(rng):
    K, x = NUFFT((40, 30), crowded(rng, (40, 30), (5000,))), draw(rng, (40, 30), complex)

    def passes(L):
        return L.adjoint(L.apply(x)), L.apply_gram(x)

    right = passes(K)
    twins = [copy.copy(K), copy.deepcopy(K), pickle.loads(pickle.dumps(K))]
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(passes, [K] * 12 + twins):
            assert_array_equal(found, right)


@pytest.mark.parametrize("method", ["apply", "adjoint", "apply_gram"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_pytorch_differentiates_it(method, dtype, rng):
    torch = pytest.importorskip("torch")
    points = torch.asarray(crowded(rng, (3, 2), (3, 2)))
    x = torch.tensor(draw(rng, (3, 2), dtype), requires_grad=True)
    assert torch.autograd.gradcheck(getattr(NUFFT((3, 2), points), method), x)
    with pytest.raises(TypeError, match="no derivative in its points"):
        NUFFT((3, 2), points.requires_grad_())


def test_without_finufft_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    with pytest.raises(ModuleNotFoundError, match=r"splitting\[nufft\]"):
        NUFFT(4, [[0.1]])


@pytest.mark.filterwarnings("error")
def test_sigpys_coordinates_are_noticed_and_the_advice_gives_its_transform(rng):
    sigpy = pytest.importorskip("sigpy")
    x, coordinates = draw(rng, (12, 9), complex), crowded(rng, (12, 9)) * (12, 9)
    with pytest.warns(UserWarning, match="divide SigPy's or BART's coordinates by the image's"):
        NUFFT(x.shape, coordinates)
    on_grid = coordinates.round()
    theirs = sigpy.fft(x)[tuple(np.moveaxis(np.add(on_grid.astype(int), [6, 4]) % x.shape, -1, 0))]
    assert_allclose(NUFFT(x.shape, on_grid / x.shape) @ x, theirs, atol=1e-5)


@pytest.mark.parametrize(("shape", "points"), [((4,), np.zeros(5)), ((4, 4), np.zeros((2, 5)))])
def test_the_advice_on_the_axes_of_points(shape, points):
    with pytest.raises(ValueError, match="points has shape") as error:
        NUFFT(shape, points)
    assert NUFFT(shape, eval(str(error.value).split("pass ")[1])).out_shape == (5,)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: NUFFT((2,) * 4, np.zeros((3, 4))), ValueError, "one to three axes"),
        (lambda: NUFFT(4, [[np.nan]]), ValueError, "points contains NaN"),
        (lambda: NUFFT(4, [[0.1j]]), TypeError, "points must be real"),
        (lambda: NUFFT(4, np.zeros((0, 1))), ValueError, "points is empty"),
        (lambda: NUFFT(4, [[0.1]], weights=-1), ValueError, "weights must be non-negative"),
        (lambda: NUFFT(4, [[0.1]], weights=[1, 2]), ValueError, r"weights has shape \(2,\)"),
        (lambda: NUFFT(4, [[0.1]]) @ np.ones(5), ValueError, r"\(4,\) is expected"),
    ],
)
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("shape", [(32, 32, 32), (16, 16, 16), (256, 256), (5000,)])
def test_single_precision_keeps_its_digits_at_any_size(shape, rng):
    points, x = rng.random((20, len(shape))) - 0.5, rng.standard_normal(shape, np.float32)
    offsets = np.indices(shape).reshape(len(shape), -1) - np.array(shape)[:, None] // 2
    expected = np.exp(-2j * np.pi * points @ offsets) @ x.ravel() / x.size**0.5
    found = NUFFT(shape, points) @ x
    assert found.dtype == np.complex64
    assert np.linalg.norm(found - expected) < 1e-5 * np.linalg.norm(expected)
