"""Each quick way to K, K* and K*K, against the plain one."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

from splitting._core import threads
from splitting._core.arrays import inner
from splitting._core.pieces import refresh
from splitting.operators import Convolution, Diagonal, Fourier, Sampling, _transforms
from splitting.operators._catalogue import coils, convolution, separable
from splitting.operators._catalogue.coils import Coils
from splitting.operators._catalogue.fourier import SampledFourier
from splitting.testing import check_operator
from tests.operators.dense import converters, draw, singular_values

MODES = {"circular": "wrap", "zero": "constant", "reflect": "reflect"}
BELL = np.array([1.0, 4, 6, 4, 1]) / 16


def assert_close(found, right):
    assert_allclose(found, right, atol=200 * np.finfo(found.dtype).eps * abs(right).max())


def assert_convolves(K, x, rng):
    """K against SciPy, K* against K, and K*K against both, with x left as it was."""
    kernel = K.kernel.transpose(np.argsort(K.axes))
    kernel = np.expand_dims(kernel, [a for a in range(x.ndim) if a not in K.axes])
    x.flags.writeable = False
    Kx, y = K.apply(x), draw(rng, x.shape, x.dtype)
    assert Kx.real.dtype == K.apply_gram(x).real.dtype == x.real.dtype
    assert_close(Kx, scipy.ndimage.convolve(x.astype(complex), kernel, mode=MODES[K.boundary]))
    scale = float(np.finfo(x.dtype).eps * abs(kernel).sum()) * x.size
    assert inner(Kx, y) == pytest.approx(inner(x, K.adjoint(y)), abs=scale)
    assert_close(K.apply_gram(x), K.adjoint(Kx))


@pytest.fixture
def transforms(monkeypatch):
    """The name and the argument's shape of each of SciPy's transforms that is called."""
    calls = []

    def record(name, function):
        return lambda x, *a, **k: calls.append((name, x.shape)) or function(x, *a, **k)

    for name in ("fftn", "ifftn", "rfftn", "irfftn", "dctn", "idctn"):
        monkeypatch.setattr(scipy.fft, name, record(name, getattr(scipy.fft, name)))
    return calls


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize(
    ("shape", "axes", "widths", "dtype"),
    [
        ((130, 127), (0, 1), (9, 9), float),
        ((127, 130), (1, 0), (4, 7), np.float32),
        ((80, 75, 3), (0, 1), (6, 1), complex),
        ((2, 9, 1000), (1, 2), (7, 2), float),
        ((30, 23, 25), (2, 0, 1), (3, 2, 5), np.complex64),
        ((20_011,), (0,), (12,), float),
    ],
)
def test_an_outer_product_takes_no_transform(boundary, shape, axes, widths, dtype, rng, transforms):
    kernel = np.ones(())
    for width in widths:
        kernel = np.multiply.outer(kernel, rng.standard_normal(width))
    x = np.asfortranarray(draw(rng, shape, dtype))
    assert_convolves(Convolution(kernel, shape, axes, boundary=boundary), x, rng)
    assert transforms == []


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize(
    "kernel", [[[0, 0, 1.0]], [[0.0]], [[1.0, 0, 0, -1]], np.ones((5, 2), int)]
)
def test_odd_outer_products(boundary, kernel, rng):
    x = draw(rng, (5, 4000))
    assert_convolves(Convolution(kernel, x.shape, boundary=boundary), x, rng)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("shape", [(1100, 5, 3), (370, 5, 9), (200, 11, 8), (83, 29, 7)])
@pytest.mark.parametrize("count", [1, 3, 7])
def test_short_axes_whose_margins_meet_or_are_cut_by_threads(
    boundary, shape, count, rng, transforms, monkeypatch
):
    monkeypatch.setattr(separable, "threads_for", lambda x: count)
    K = Convolution(np.outer(rng.random(5), rng.random(3)), shape, (1, 2), boundary=boundary)
    assert_convolves(K, draw(rng, shape), rng)
    assert transforms == []


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("flaw", [1e-3, 1e-9])
def test_a_kernel_that_is_nearly_separable_and_symmetric_is_not_rounded(boundary, flaw, rng):
    kernel = np.outer(BELL, BELL) + flaw * rng.random((5, 5))
    for dtype in (np.float32, float):
        K = Convolution(kernel.astype(np.float32), (128, 128), boundary=boundary)
        assert_convolves(K, draw(rng, K.in_shape, dtype), rng)


@pytest.mark.parametrize("factor", [1, 1 - 2j])
@pytest.mark.parametrize(("boundary", "names"), [("circular", "fftn"), ("reflect", "dctn")])
def test_the_gram_product_is_one_pair_of_transforms(boundary, names, factor, rng, transforms):
    disc = np.hypot(*np.indices((5, 5)) - 2) < 2.5
    K, x = Convolution(factor * disc, (12, 10), boundary=boundary), draw(rng, (12, 10))
    assert_convolves(K, x, rng)
    transforms.clear()
    K.apply_gram(x)
    assert [name[-4:] for name, _ in transforms] == [names, names]


@pytest.mark.parametrize("width", [21, 20_001])
def test_a_long_signal_needs_no_table_for_each_tap(width, rng):
    x = draw(rng, (200_000,))
    K = Convolution(np.hanning(width), x.shape, boundary="reflect")
    K.apply(x)
    tracemalloc.start()
    found = copy.deepcopy(K).apply(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * x.nbytes
    padded = np.pad(x, width // 2, mode="symmetric")
    assert_close(found, scipy.signal.fftconvolve(padded, K.kernel, mode="valid"))


def test_a_kernel_that_changes_in_place_is_factorised_again(rng):
    kernel, x = np.outer(BELL, BELL), draw(rng, (128, 128))
    K = Convolution(kernel, x.shape, boundary="reflect")
    assert_array_equal(K.apply_gram(x), pickle.loads(pickle.dumps(K)).apply_gram(x))
    kernel[0, 1] = 3
    refresh(K)
    assert_convolves(K, x, rng)


@pytest.mark.parametrize("boundary", ["zero", "reflect"])
@pytest.mark.parametrize(
    ("kernel", "shape"),
    [(np.eye(3) / 3, (17, 44)), ([[0, 0, 1], [2, 0, 0]], (30, 20)), ([1, 0, 0, 0, 2], (300,))],
)
def test_the_norm_of_a_short_blur_is_a_formula(kernel, shape, boundary, monkeypatch):
    monkeypatch.delattr(convolution, "estimate_norm")
    K = Convolution(kernel, shape, boundary=boundary)
    assert 1 - 1e-12 <= K.norm_bound() / singular_values(K)[0] <= 1.05


def masks(rng):
    points, lines = rng.random((8, 6, 5)) < 0.5, (np.arange(6) % 3 == 1)[:, None]
    return {
        "points": points,
        "lines": np.broadcast_to(lines, points.shape),
        "planes": np.broadcast_to(points[..., :1], points.shape),
        "parts of lines": points & lines & (np.arange(8) < 3)[:, None, None] & (np.arange(5) == 1),
        "full": np.ones_like(points),
    }


@pytest.mark.parametrize("name", ["points", "lines", "planes", "parts of lines", "full"])
@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0), (1,)])
@pytest.mark.parametrize("dtype", [np.float32, float, np.complex64])
def test_sampled_fourier(name, axes, dtype, rng):
    mask = masks(rng)[name]
    x = draw(rng, mask.shape, dtype)
    x.flags.writeable = False
    right = np.fft.ifftn(mask * np.fft.fftn(x, axes=axes), axes=axes)
    for real in {False, np.isrealobj(x)}:
        plain = Sampling(mask) @ Fourier(mask.shape, axes, real=real)
        for K in SampledFourier(mask, axes, real=real), plain:
            assert K.apply_gram(x).dtype == K.adjoint(K.apply(x)).dtype
            assert_close(K.apply_gram(x), right.real if real else right)
        K, y = SampledFourier(mask, axes, real=real), draw(rng, plain.out_shape, complex)
        assert_close(K.apply(x), np.fft.fftn(x, axes=axes, norm="ortho")[mask])
        for samples in y, y.real:  # which need not come from a real picture
            assert_close(K.adjoint(samples), plain.adjoint(samples))


def test_full_axes_and_empty_lines_are_not_transformed(rng, transforms):
    x, lines = draw(rng, (8, 6), complex), np.arange(6) % 3 == 1
    SampledFourier(np.broadcast_to(lines, x.shape), (0, 1)).apply_gram(x)
    assert transforms == [("fftn", (8, 6)), ("ifftn", (8, 6))]
    transforms.clear()
    SampledFourier(lines & (np.arange(8) < 7)[:, None], (0, 1)).apply_gram(x)
    assert [shape for _, shape in transforms] == [(8, 6), (8, 2), (8, 2), (8, 6)]


def coil_operator(maps, mask):
    return Coils(SampledFourier(mask, (0, 1)), maps, (maps.shape[0] * mask.sum(),))


@pytest.mark.parametrize("dtype", [np.uint8, float, complex])
def test_coils_are_the_product_of_their_parts(dtype, rng):
    maps, mask = (3 * rng.random((3, 4, 5)) + 1).astype(dtype), rng.random((4, 5)) < 0.5
    maps = maps * np.exp(1j * rng.random(maps.shape)) if dtype is complex else maps
    K, x = coil_operator(maps, mask), draw(rng, (4, 5))
    S = Sampling(np.broadcast_to(mask, maps.shape))
    plain = S @ Fourier(maps.shape, (1, 2)) @ Diagonal(maps, mask.shape)
    assert_close(K @ x, plain @ x)
    assert_close(K.apply_gram(x), plain.H @ plain @ x)
    check_operator(K, dtypes=[np.complex64, float], examples=2)


@pytest.mark.parametrize("library", ["strict", "torch"])
def test_coils_and_gram_products_in_other_libraries(library, rng):
    there, back = converters(library)
    maps, mask = draw(rng, (3, 4, 5), complex), rng.random((4, 5)) < 0.5
    x = draw(rng, (4, 5), complex)
    builders = [lambda c: coil_operator(c(maps), mask)]
    builders += [lambda c, b=b: Convolution(c(maps[0, :3, :2]), (4, 5), boundary=b) for b in MODES]
    for build in builders:
        K, right = build(there), build(np.asarray).apply_gram(x)
        assert_close(back(K.apply_gram(there(x))), right)
        assert_close(back(K.adjoint(K.apply(there(x)))), right)


def test_any_number_of_threads_gives_the_same_bits(rng, monkeypatch):
    shape = (129, 131)
    operators = [
        coil_operator(draw(rng, (5, *shape), complex), rng.random(shape) < 0.3),
        Convolution(np.outer(BELL, BELL[1:]), shape, boundary="reflect"),
        Convolution(rng.random((3, 3)), shape),
    ]
    x, results = draw(rng, shape, np.complex64), []
    monkeypatch.setattr(_transforms, "_THREADED_FROM_BYTES", 0)
    for count in (1, 2, 3, 16):
        for module in (_transforms, coils, threads):
            monkeypatch.setattr(module, "thread_count", lambda count=count: count)
        results.append([[K.apply_gram(x), K.adjoint(K.apply(x))] for K in operators])
        assert_array_equal(results[-1], results[0])
