"""Each problem, under a plain `solve`, against the same one written out for CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.sparse
from numpy.testing import assert_allclose

from splitting import solve
from splitting.imaging import (
    deblurring,
    denoising,
    fourier_inversion,
    inpainting,
    pet,
    shepp_logan,
    spiral_mask,
)
from splitting.operators import Radon

SHAPE = (8, 6)


def matrix(function, shape):
    basis = np.eye(math.prod(shape)).reshape(-1, *shape)
    return np.array([function(e).ravel() for e in basis]).T


def differences(shape):
    def along(axis):
        return matrix(lambda e: np.diff(e, axis=axis, append=e.take([-1], axis)), shape)

    return [scipy.sparse.csr_array(along(axis)) for axis in range(len(shape))]


def lengths(components):
    return cp.norm(cp.vstack(components), 2, axis=0)


def slopes(channels, shape):
    return lengths([D @ x for x in channels for D in differences(shape)])


def tgv(channels, shape):
    D1, D2 = differences(shape)
    first, second = [], []
    for x in channels:
        v, w = cp.Variable(x.size), cp.Variable(x.size)
        first += [D1 @ x - v, D2 @ x - w]
        second += [D1 @ v, D2 @ w, (D2 @ v + D1 @ w) / 2, (D2 @ v + D1 @ w) / 2]
    return cp.sum(lengths(first)) + 2 * cp.sum(lengths(second))


def regularizer(model, channels, shape):
    return tgv(channels, shape) if model == "tgv" else cp.sum(slopes(channels, shape))


def assert_solves(problem, objective):
    """Returns the image that `solve` finds, once its objective is CVXPY's minimum."""
    minimum = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    result = solve(problem)
    assert result.converged
    assert problem.objective(result.x) == pytest.approx(minimum, rel=1e-3)
    return result.x[0] if isinstance(result.x, tuple) else result.x


def noisy(rng, shape=SHAPE, channels=1):
    """An edge on a ramp, with the channels first."""
    ramp = np.indices(shape).sum(axis=0) / sum(shape)
    return ramp + (ramp > 0.4) + 0.1 * rng.standard_normal((channels, *shape))


@pytest.mark.parametrize(
    ("model", "shape", "channels"),
    [(model, SHAPE, channels) for model in ("tv", "tv-l1", "huber", "tgv") for channels in (1, 3)]
    + [("tv", (4, 3, 5), 1), ("tv", (9,), 1)],
)
def test_denoising(model, shape, channels, rng):
    image = noisy(rng, shape, channels)
    x = cp.Variable((channels, math.prod(shape)))
    error, weight, options = x - image.reshape(x.shape), 0.1, {}
    fidelity, penalty = cp.sum_squares(error) / 2, regularizer(model, list(x), shape)
    if model == "tv-l1":
        fidelity, weight = cp.sum(cp.abs(error)), 0.8
    if model == "huber":
        bound, options = cp.Variable(x.shape[1]), {"delta": 0.2}
        penalty = cp.sum_squares(bound) / 0.4 + cp.sum(cp.pos(slopes(list(x), shape) - bound))
    if channels > 1:
        problem = denoising(
            np.moveaxis(image, 0, -1), weight, model=model, channel_axis=-1, **options
        )
    else:
        problem = denoising(image[0], weight, model=model, **options)
    found = assert_solves(problem, fidelity + weight * penalty)
    if model != "tv-l1":  # whose solution need not be unique
        found = np.moveaxis(found, -1, 0) if channels > 1 else found
        assert_allclose(found.reshape(x.shape), x.value, atol=0.02)


@pytest.mark.parametrize(("model", "channels"), [("tv", 1), ("tv", 2), ("tgv", 1)])
def test_deblurring(model, channels, rng):
    kernel, image = rng.random((3, 2)) / 3, noisy(rng, channels=channels)
    A = matrix(lambda e: scipy.ndimage.convolve(e, kernel, mode="wrap"), SHAPE)
    x = cp.Variable((channels, A.shape[1]))
    objective = cp.sum_squares(x @ A.T - image.reshape(x.shape)) / 2
    problem = deblurring(image, kernel, 0.05, model=model, channel_axis=0)
    assert_solves(problem, objective + 0.05 * regularizer(model, list(x), SHAPE))


@pytest.mark.parametrize("channels", [1, 3])
def test_inpainting(channels, rng):
    known, image = rng.random(SHAPE) < 0.5, noisy(rng, channels=channels)
    x = cp.Variable((channels, known.size))
    objective = cp.sum_squares(x[:, np.flatnonzero(known)] - image[:, known]) / 2
    problem = inpainting(np.where(known, image, np.nan), known, 0.05, channel_axis=0)
    assert_solves(problem, objective + 0.05 * regularizer("tv", list(x), SHAPE))


@pytest.mark.parametrize("real", [True, False])
def test_fourier_inversion(real, rng):
    mask, (u, v) = spiral_mask(SHAPE, 0.4), noisy(rng, channels=2)
    spectrum = np.fft.fft2(u + 0.3j * v[::-1], norm="ortho")
    A = matrix(lambda e: np.fft.fft2(e, norm="ortho")[mask], SHAPE)
    parts = list(cp.Variable((1 if real else 2, mask.size)))
    residual = A @ (parts[0] if real else parts[0] + 1j * parts[1]) - spectrum[mask]
    objective = cp.sum_squares(cp.hstack([cp.real(residual), cp.imag(residual)])) / 2
    problem = fourier_inversion(spectrum[mask], mask, 0.05, real=real)
    found = assert_solves(problem, objective + 0.05 * cp.sum(slopes(parts, SHAPE)))
    assert found.dtype == (float if real else complex)
    whole = fourier_inversion(spectrum, mask.astype(int), 0.05, real=real)
    assert whole.objective(found) == problem.objective(found)


@pytest.mark.parametrize(
    ("operator", "upper"), [(None, math.inf), (None, 10), (pylops.MatrixMult, math.inf)]
)
def test_pet(operator, upper, rng):
    T = matrix(Radon(SHAPE).apply, SHAPE) if operator is None else rng.random((30, 48)) ** 8
    counts = rng.poisson(T @ (50 * shepp_logan(SHAPE).ravel()) + 1)
    x = cp.Variable(T.shape[1], bounds=[0, upper])
    objective = cp.sum(cp.kl_div(counts, T @ x + 1)) + 0.1 * cp.sum(slopes([x], SHAPE))
    problem = pet(counts, SHAPE, 0.1, operator=operator and operator(T), background=1, upper=upper)
    assert assert_solves(problem, objective).max() > 5


def test_pet_does_not_clip_a_bright_source():
    image = np.zeros((5, 5))
    image[2, 1] = 1000
    problem = pet(Radon(image.shape) @ image, image.shape, 1e-3)
    assert_allclose(solve(problem).x, image, atol=5)


@pytest.mark.parametrize("model", ["tv", "huber"])
def test_denoising_keeps_precision_and_scales_with_the_data(model, rng):
    image = (100 * noisy(rng)[0] + 40).astype(np.uint8)
    small = solve(denoising(image.astype(np.float32) / 255, 0.1, model=model)).x
    assert small.dtype == np.float32
    assert_allclose(solve(denoising(image, 25.5, model=model)).x / 255, small, atol=5e-3)


FLAT = np.ones((2, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: denoising([1, np.nan], 1), "image contains NaN"),
        (lambda: denoising(1.0, 1), "image must be an array"),
        (lambda: denoising(FLAT, -1), "weight must be finite and positive"),
        (lambda: denoising(FLAT, 1, model="TV"), "model must be one of 'tv', "),
        (lambda: denoising(FLAT, 1, delta=0.1), "delta belongs to"),
        (lambda: denoising(FLAT, 1, channel_axis=2), r"channel_axis is 2.*\(2, 3\)"),
        (lambda: deblurring(FLAT, [1], 1), r"kernel has shape \(1,\)"),
        (lambda: deblurring(FLAT, [[1]], 1, model="huber"), "model must be"),
        (lambda: inpainting(FLAT, [True] * 3, 1), r"known has shape \(3,\).*\(2, 3\)"),
        (lambda: inpainting(FLAT, FLAT / 2, 1), "known must hold booleans"),
        (lambda: inpainting(FLAT, FLAT < 0, 1), "known selects nothing"),
        (lambda: inpainting(FLAT * np.nan, FLAT, 1), "image contains NaN"),
        (lambda: fourier_inversion([1, 2], FLAT, 1), r"samples has shape \(2,\).*\(6,\)"),
        (lambda: pet([1, 2], (2, 2), 1), r"\(10,\).*counts has shape \(2,\)"),
        (lambda: pet([1, 1, 1, -1], (1, 1), 1), "counts must be non-negative"),
        (lambda: pet([1, 1, 1, 1], (1, 1), 1, upper=-1), "upper must be"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
