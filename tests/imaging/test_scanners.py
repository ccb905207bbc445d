"""Tomography and parallel MRI, against CVXPY and with the mistakes that users make."""

import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest

from splitting import solve
from splitting.imaging import parallel_mri, pet, shepp_logan, tomography
from splitting.operators import XRay
from tests.imaging.models import SHAPE, assert_solves, matrix, noisy, slopes

ANGLES = np.linspace(0, np.pi, 5, endpoint=False)


@pytest.mark.parametrize("kind", ["plain", "fan", "weighted", "dead", "masked", "flat"])
def test_tomography(kind, rng):
    A = XRay(SHAPE, ANGLES, **({"source_distance": 9} if kind == "fan" else {}))
    M = matrix(A.apply, SHAPE)
    b, w = A @ noisy(rng)[0] + rng.normal(0, 0.3, A.out_shape), np.ones(A.out_shape)
    sinogram, options = b.copy(), {}
    if kind in ("weighted", "dead"):
        options["ray_weights"] = rng.uniform(0.2, 3, A.detectors)
        w *= options["ray_weights"]
    if kind == "dead":
        sinogram[:, 4], w[:, 4] = np.nan, 0
    if kind == "masked":
        sinogram[:, 4], w[:, 4] = 999, 0
        sinogram = np.ma.masked_equal(sinogram, 999)
    if kind == "flat":
        A, options = pylops.MatrixMult(M), {"shape": SHAPE}
    x = cp.Variable(M.shape[1], nonneg=True)
    objective = w.ravel() @ cp.square(M @ x - b.ravel()) / 2 + 0.2 * cp.sum(slopes([x], SHAPE))
    problem = pickle.loads(pickle.dumps(tomography(sinogram, A, 0.2, **options)))
    assert assert_solves(problem, objective).min() >= 0


def test_thirty_angles_give_under_half_the_error_of_filtered_backprojection(rng):
    truth = shepp_logan(48).astype(np.float32)
    A = XRay(truth.shape, np.linspace(0, np.pi, 30, endpoint=False))
    sinogram = A @ truth + rng.normal(0, 0.2, A.out_shape).astype(np.float32)
    found = solve(tomography(sinogram, A, 0.4), tol=1e-3).x
    assert found.dtype == np.float32
    direct = A.filtered_backprojection(sinogram)
    assert np.linalg.norm(found - truth) < np.linalg.norm(direct - truth) / 2


def test_the_slices_of_a_stack_are_coupled_unless_they_are_a_batch(rng):
    x, stack, one = rng.random((2, *SHAPE)), XRay((2, *SHAPE), ANGLES), XRay(SHAPE, ANGLES)
    b = rng.random(stack.out_shape)
    apart = sum(tomography(b[k], one, 0.3).objective(x[k]) for k in range(2))
    assert tomography(b, stack, 0.3, batch_axis=0).objective(x) == pytest.approx(apart)
    assert tomography(b, stack, 0.3).objective(x) > apart + 1


def test_pet_on_the_x_ray_projector(rng):
    T = XRay(SHAPE, ANGLES)
    counts, x = rng.poisson(T @ (50 * shepp_logan(SHAPE)) + 1), cp.Variable(48, nonneg=True)
    likelihood = cp.sum(cp.kl_div(counts.ravel(), matrix(T.apply, SHAPE) @ x + 1))
    problem = pet(counts, SHAPE, 0.1, operator=T, background=1)
    assert_solves(problem, likelihood + 0.1 * cp.sum(slopes([x], SHAPE)))


def scan(rng, mask):
    coils = rng.normal(1, 0.5, (3, *SHAPE, 2)) @ [1, 0.5j]
    u, v = noisy(rng, channels=2)
    kspace = np.fft.fft2(coils * (u + 0.3j * v), norm="ortho") + rng.normal(0, 0.1, coils.shape)
    return np.where(mask, kspace, np.nan), coils


@pytest.mark.parametrize("kind", ["points", "lines", "full", "wavelets"])
def test_parallel_mri(kind, rng):
    mask = rng.random((8, 1) if kind == "lines" else SHAPE) < (1 if kind == "full" else 0.4)
    kspace, coils = scan(rng, mask)
    where = np.broadcast_to(mask, SHAPE)
    A = matrix(lambda e: np.fft.fft2(coils * e, norm="ortho")[:, where], SHAPE)
    real, imaginary = cp.Variable((2, 48))
    residual = A @ (real + 1j * imaginary) - kspace[:, where].ravel()
    objective = cp.sum_squares(cp.hstack([cp.real(residual), cp.imag(residual)])) / 2
    prior, W = slopes([real, imaginary], SHAPE), None
    if kind == "wavelets":
        pytest.importorskip("pywt")
        W = pylops.signalprocessing.DWT2D(SHAPE, wavelet="db2", level=1)
        prior = cp.norm(cp.vstack([W.todense() @ real, W.todense() @ imaginary]), 2, axis=0)
    problem = pickle.loads(pickle.dumps(parallel_mri(kspace, mask, coils, 0.1, transform=W)))
    assert_solves(problem, objective + 0.1 * cp.sum(prior))


def test_parallel_mri_keeps_the_precision_of_its_kspace(rng):
    mask = rng.random(SHAPE) < 0.5
    kspace, coils = scan(rng, mask)
    problem = parallel_mri(kspace.astype(np.complex64), mask, coils, 0.1)
    assert solve(problem, tol=1e-3).x.dtype == np.complex64
    coils *= 2
    with pytest.raises(ValueError, match="was changed in place"):
        solve(problem)


def test_a_centred_kspace_is_noticed():
    kspace = np.fft.fftshift(np.fft.fft2(shepp_logan(32)))[None]
    with pytest.warns(UserWarning, match="ifftshift"):
        parallel_mri(kspace, np.ones((32, 32)), np.ones_like(kspace), 0.1)


@pytest.mark.parametrize("flat", [False, True])
def test_a_transposed_sinogram_is_noticed_where_shapes_cannot_tell(flat):
    A = XRay((12, 12), np.linspace(0, np.pi, 11 if flat else 18, endpoint=False))
    sinogram, operator = A @ shepp_logan(12), matrix(A.apply, (12, 12)) if flat else A
    assert tomography(sinogram, operator, 0, shape=(12, 12)).objective(shepp_logan(12)) < 1e-20
    with pytest.raises(ValueError, match="transpose it"):
        tomography(sinogram.T, operator, 0.1, shape=(12, 12))


A = XRay(SHAPE, ANGLES)
RAYS, COILS, MASK = np.ones(A.out_shape), np.ones((3, *SHAPE)), np.ones(SHAPE)
LAST = np.moveaxis(COILS, 0, -1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tomography(RAYS.T, A, 1), "transpose it"),
        (lambda: pet(RAYS.T, SHAPE, 1, operator=A), "transpose it"),
        (lambda: pet(RAYS, SHAPE, 1, operator=A), r"bin \(0, 0\) has counts"),
        (lambda: tomography(RAYS[1:], A, 1), r"\(5, 10\).*sinogram has shape \(4, 10\)"),
        (lambda: tomography(RAYS * np.inf, A, 1), "sinogram contains NaN or infinity"),
        (lambda: tomography(RAYS * np.nan, A, 1), "no ray is left"),
        (lambda: tomography(RAYS, A, 1, ray_weights=np.ones(5)), r"ray_weights has shape \(5,\)"),
        (lambda: tomography(RAYS, A, 1, ray_weights=-RAYS), "ray_weights must be non-negative"),
        (lambda: tomography([1, 2], np.ones((2, 4)), 1), "give the image's shape="),
        (lambda: parallel_mri(LAST, MASK, LAST, 1), r"moveaxis\(kspace"),
        (lambda: parallel_mri(LAST[:6], MASK[:6, :1], LAST[:6], 1), r"moveaxis\(kspace"),
        (lambda: parallel_mri(COILS, COILS, COILS, 1), "only kspace one for the coils"),
        (lambda: parallel_mri(COILS, MASK, LAST, 1), r"moveaxis\(sensitivities"),
        (lambda: parallel_mri(COILS, MASK, COILS[:2], 1), r"sensitivities has shape \(2, 8, 6\)"),
        (lambda: parallel_mri(COILS * np.nan, MASK, COILS, 1), "kspace contains NaN"),
        (lambda: parallel_mri(COILS, MASK, COILS * np.nan, 1), "sensitivities contains NaN"),
        (lambda: parallel_mri(COILS, MASK, COILS, 1, transform=np.eye(3)), "transform takes"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
