"""Each problem, under a plain `solve`, against the same one written out for CVXPY."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.ndimage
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
from tests.imaging.models import (
    SHAPE,
    assert_solves,
    differences,
    lengths,
    matrix,
    noisy,
    regularizer,
    slopes,
)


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
@pytest.mark.parametrize(("boundary", "mode"), [("circular", "wrap"), ("reflect", "reflect")])
def test_deblurring(model, channels, boundary, mode, rng):
    kernel, image = rng.random((3, 2)) / 3, noisy(rng, channels=channels)
    A = matrix(lambda e: scipy.ndimage.convolve(e, kernel, mode=mode), SHAPE)
    x = cp.Variable((channels, A.shape[1]))
    objective = cp.sum_squares(x @ A.T - image.reshape(x.shape)) / 2
    problem = deblurring(image, kernel, 0.05, model=model, channel_axis=0, boundary=boundary)
    assert_solves(problem, objective + 0.05 * regularizer(model, list(x), SHAPE))


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    ("model", "boundary", "mode"),
    [("tv", "circular", "wrap"), ("tv", "reflect", "reflect"), ("tgv", "reflect", "reflect")],
)
def test_deblurring_of_counts(noise, model, boundary, mode, rng):
    kernel = rng.random((3, 2)) / 3
    A = matrix(lambda e: scipy.ndimage.convolve(e, kernel, mode=mode), SHAPE)
    counts, x = rng.poisson(A @ (40.0 * (rng.random(48) < 0.2))), cp.Variable(48, nonneg=True)
    fit = (
        cp.sum(cp.kl_div(counts, A @ x))
        if noise == "poisson"
        else cp.sum_squares(A @ x - counts) / 2
    )
    options = {"noise": noise, "nonnegative": noise == "gaussian", "boundary": boundary}
    problem = deblurring(counts.reshape(SHAPE), kernel, 0.05, model=model, **options)
    assert assert_solves(problem, fit + 0.05 * regularizer(model, [x], SHAPE)).min() == 0


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("gain", [2e6, 1e-3])
def test_a_point_spread_function_that_is_not_normalised_is_noticed(gain):
    blurred, kernel = [0, 0, 0.2, 0.8, 1, 1], gain * np.array([0.2, 0.6, 0.2])
    with pytest.warns(UserWarning, match=r"sums to (2e\+06|0.001).*pass kernel / kernel.sum\(\)"):
        deblurring(blurred, kernel, 1e-4, boundary="reflect")
    problem = deblurring(blurred, kernel / kernel.sum(), 1e-4, boundary="reflect")
    assert_allclose(solve(problem).x, [0, 0, 0, 1, 1, 1], atol=0.01)
    deblurring(blurred, [1, -1], 1e-4)  # a derivative has no sum to divide by


@pytest.mark.parametrize("name", ["image", "kernel"])
def test_the_advice_on_negative_counts(name):
    arrays = {"image": np.array([4.0, 4, 4, 0]), "kernel": np.array([0.0, 1, 0])}
    arrays[name][-1] = -0.01
    with pytest.raises(ValueError, match=rf"pass np.maximum\({name}, 0\)"):
        deblurring(**arrays, weight=0, noise="poisson")
    arrays[name] = np.maximum(arrays[name], 0)
    assert_allclose(
        solve(deblurring(**arrays, weight=1e-4, noise="poisson")).x, [4, 4, 4, 0], atol=0.02
    )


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


MASKED = np.ma.array([1.0, 999.0, 1.0], mask=[False, True, False])


@pytest.mark.parametrize(
    ("build", "right"),
    [
        (lambda: denoising([[0, 1, 3]], [[0.1, 0.4, 0]]), [[0.1, 1.3, 2.6]]),
        (lambda: denoising([0, 1], 0.25, spacing=2), [0.125, 0.875]),
        (lambda: denoising([0, 1, 5], 0), [0, 1, 5]),
        (lambda: denoising([0, 1, 5], 0, model="huber"), [0, 1, 5]),
        (lambda: denoising([[0, 1], [4, 0]], [[0.25], [1]], batch_axis=0), [[0.25, 0.75], [3, 1]]),
        (lambda: inpainting(MASKED, [True] * 3, 0.1), [1, 1, 1]),
        (
            lambda: deblurring([0, 0, 0.2, 0.8, 1, 1], [0.2, 0.6, 0.2], 0, boundary="reflect"),
            [0, 0, 0, 1, 1, 1],
        ),
        (lambda: pet([100, 100, 0], (2,), 0.1, operator=np.eye(3, 2)), [100, 100]),
        (lambda: pet([100, 100, 1], (2,), 0.1, operator=np.eye(3, 2), background=1e-9), [100, 100]),
    ],
)
def test_known_answers(build, right):
    assert_allclose(solve(build(), tol=1e-9).x, right, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("model", ["tv", "huber"])
def test_a_weight_for_each_pixel_and_a_spacing_for_each_axis(model, rng):
    image, weight = noisy(rng, channels=2), rng.random(SHAPE).round(1) / 4
    x, bound = cp.Variable((2, weight.size)), cp.Variable(weight.size)
    costs = lengths(
        [D @ u / h for u in x for D, h in zip(differences(SHAPE), (2, 0.5), strict=True)]
    )
    options = {"model": model, "channel_axis": 0, "spacing": (2, 0.5)}
    if model == "huber":
        costs, options["delta"] = cp.square(bound) / 0.4 + cp.pos(costs - bound), 0.2
    objective = cp.sum_squares(x - image.reshape(x.shape)) / 2 + weight.ravel() @ costs
    assert_solves(denoising(image, weight, **options), objective)


KNOWN = spiral_mask(SHAPE, 0.5)
MODELS = {
    "denoising": lambda z, **options: denoising(z, 0.1, **options),
    "huber": lambda z, **options: denoising(z, 0.1, model="huber", delta=0.1, **options),
    "tgv": lambda z, **options: denoising(z, 0.1, model="tgv", **options),
    "deblurring": lambda z, **options: deblurring(z, [[0.25, 0.75]], 0.1, **options),
    "inpainting": lambda z, **options: inpainting(z, KNOWN, 0.1, **options),
    "fourier": lambda z, **options: fourier_inversion(z, KNOWN, 0.1, **options),
}


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_a_batch_is_the_sum_of_its_problems(build, rng):
    images = noisy(rng, channels=3)
    batch = build(np.moveaxis(images, 0, -1), batch_axis=-1)
    shape = batch.K.in_shape
    x = [rng.random(s) for s in shape] if isinstance(shape[0], tuple) else rng.random(shape)
    parts = [[u[..., k] for u in x] if isinstance(x, list) else x[..., k] for k in range(3)]
    right = sum(build(z).objective(part) for z, part in zip(images, parts, strict=True))
    assert batch.objective(x) == pytest.approx(right)


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_pickling_and_data_that_change(build, rng):
    def objective(problem):
        return solve(problem, tol=0, max_iter=20).objective

    (image,) = noisy(rng)
    problem = build(image)
    assert objective(problem) == objective(pickle.loads(pickle.dumps(problem)))
    image *= 3
    try:
        found = objective(problem)
    except ValueError as error:
        assert "was changed in place" in str(error)  # noqa: PT017
    else:
        assert found == objective(build(image))


@pytest.mark.parametrize("name", [*MODELS, "pet"])
def test_the_blocks_are_those_that_older_checkpoints_hold(name):
    field = (2, *SHAPE)
    if name == "pet":
        problem, shapes = pet(np.ones(40), SHAPE, 0.1), (SHAPE, ((40,), field))
    else:
        problem = MODELS[name](np.ones(SHAPE))
        shapes = ((SHAPE, field), (field, (3, *SHAPE))) if name == "tgv" else (SHAPE, field)
    assert (problem.K.in_shape, problem.K.out_shape) == shapes
    assert problem.E is None


def test_the_weights_have_no_say_in_the_precision():
    assert solve(denoising(np.float32([0, 1]), np.float64([0.1, 0.1]))).x.dtype == np.float32


FLAT = np.ones((2, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: denoising([1, np.nan], 1), "image contains NaN"),
        (lambda: denoising(1.0, 1), "image must be an array"),
        (lambda: denoising(FLAT, -1), "weight must be non-negative"),
        (lambda: denoising(FLAT, [1, 2, 3], batch_axis=1), r"weight has shape \(3,\).*\(2, 3\)"),
        (lambda: denoising(FLAT, 1, channel_axis=0, batch_axis=-2), "must differ"),
        (lambda: denoising(FLAT, 1, spacing=0), "spacing must be"),
        (lambda: denoising(MASKED, 1), "image has masked entries"),
        (lambda: denoising([1, 2, 3], MASKED), "weight has masked entries"),
        (lambda: deblurring(MASKED, [1], 1), "image has masked entries"),
        (lambda: fourier_inversion(MASKED, [1, 1, 1], 1), "samples has masked entries"),
        (lambda: pet(MASKED, (3,), 1, operator=np.eye(3)), "counts has masked entries"),
        (lambda: pet([100, 100, 1], (2,), 0.1, operator=np.eye(3, 2)), "bin 2 has counts"),
        (lambda: denoising(FLAT, 1, model="TV"), "model must be one of 'tv', "),
        (lambda: denoising(FLAT, 1, delta=0.1), "delta belongs to"),
        (lambda: denoising(FLAT, 1, channel_axis=2), r"channel_axis is 2.*\(2, 3\)"),
        (lambda: deblurring(FLAT, [1], 1), r"kernel has shape \(1,\)"),
        (lambda: deblurring(FLAT, [[1]], 1, model="huber"), "model must be"),
        (lambda: deblurring(FLAT, [[1]], 1, noise="Poisson"), "noise must be 'gaussian' or"),
        (lambda: deblurring(FLAT, [[0]], 1, noise="poisson"), "kernel is all zero"),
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
