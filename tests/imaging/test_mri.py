"""MRI scans as they come: centred, in three dimensions, and off the grid."""

import pickle
import re

import cvxpy as cp
import numpy as np
import pylops
import pytest
from numpy.linalg import norm

from splitting import solve
from splitting.imaging import noncartesian_mri, parallel_mri, shepp_logan
from tests.imaging.models import SHAPE, assert_solves, noisy, slopes
from tests.operators.dense import draw

pytestmark = pytest.mark.filterwarnings("error:kspace:UserWarning")


def smooth_maps(count, shape):
    u, v, *_ = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    maps = np.array([1 / (u + 1j * v - 2 * 1j ** (4 * c / count)) for c in range(count)])
    return maps / norm(maps, axis=0)


def spectra(images, centered=False):
    axes = tuple(range(1, images.ndim))
    if not centered:
        return np.fft.fftn(images, axes=axes, norm="ortho")
    return np.fft.fftshift(spectra(np.fft.ifftshift(images, axes)), axes)


def advised(message, **arrays):
    """The arrays after each move of an axis that a message asks for."""
    for call, name in re.findall(r"(np\.moveaxis\((\w+), .*?\))", str(message)):
        arrays[name] = eval(call, {"np": np}, arrays)
    return arrays


@pytest.mark.parametrize("shape", [(8, 6), (7, 5), (5,), (3, 4, 5)])
@pytest.mark.parametrize("lines", [False, True])
def test_centred_kspace_is_sigpys(shape, lines, rng):
    sigpy = pytest.importorskip("sigpy")
    maps, kspace = draw(rng, (3, *shape), complex), draw(rng, (3, *shape), complex)
    mask = rng.random((shape[0], *[1] * (len(shape) - 1)) if lines else shape) < 0.5
    mask.flat[0], x = True, draw(rng, shape, complex)
    misfit = mask * (sigpy.fft(maps * x, axes=range(1, maps.ndim)) - kspace)
    problem = parallel_mri(kspace, mask, maps, 0, centered=True)
    assert problem.objective(x) == pytest.approx(norm(misfit) ** 2 / 2)


@pytest.mark.parametrize("centered", [False, True])
def test_the_advice_on_the_order_of_frequencies_gives_the_image(centered):
    truth, maps = shepp_logan((24, 21)) + 1, smooth_maps(4, (24, 21))
    kspace, mask = spectra(maps * truth, centered), (np.arange(24) % 3 < 2)[:, None]
    with pytest.warns(UserWarning, match=f"pass centered={centered}"):
        parallel_mri(kspace, mask, maps, 1e-3, centered=not centered)
    found = solve(parallel_mri(kspace, mask, maps, 1e-3, centered=centered), tol=1e-3).x
    assert norm(found - truth) < 0.02 * norm(truth)


def test_wavelets_see_the_upright_image_so_there_is_no_seam():
    pytest.importorskip("pywt")
    ramp, maps = np.add.outer(np.arange(20.0), np.arange(12.0)), smooth_maps(2, (20, 12))
    W = pylops.signalprocessing.DWT2D(ramp.shape, wavelet="haar", level=2)
    kspace = spectra(maps * ramp, centered=True)
    found = solve(parallel_mri(kspace, [[True]], maps, 3.0, centered=True, transform=W)).x
    shrunk = np.sign(W @ ramp) * np.maximum(abs(W @ ramp) - 3, 0)  # the maps and W are isometries
    np.testing.assert_allclose(found, W.H @ shrunk, atol=0.02)


@pytest.mark.parametrize("coils", [8, 16])
def test_more_coils_than_slices(coils):
    truth = shepp_logan(12)[..., None] + np.linspace(1, 2, 4)
    maps, mask = smooth_maps(coils, truth.shape), (np.arange(12) % 3 < 2).reshape(1, 12, 1)
    found = solve(parallel_mri(spectra(maps * truth), mask, maps, 1e-4), tol=1e-3).x
    assert found.shape == (12, 12, 4)
    assert norm(found - truth) < 0.02 * norm(truth)


@pytest.mark.parametrize("mask", [(16, 16), (16, 1), (1, 16)])
def test_the_advice_on_coils_that_are_last(mask):
    truth, maps = shepp_logan(16) + 1, smooth_maps(3, (16, 16))
    kspace, maps = (np.moveaxis(a, 0, -1) for a in (spectra(maps * truth), maps))
    arguments = {"kspace": kspace, "mask": np.ones(mask), "sensitivities": maps, "weight": 0}
    with pytest.raises(ValueError, match="moveaxis") as error:
        parallel_mri(**arguments)
    assert parallel_mri(**advised(error.value, **arguments)).objective(truth) < 1e-20


def test_the_advice_where_the_coils_could_be_at_either_end():
    truth = shepp_logan(12)[..., None] + np.linspace(1, 2, 6)
    maps, mask = smooth_maps(12, truth.shape), np.ones((12, 1, 1))
    kspace = spectra(maps * truth)
    with pytest.raises(ValueError, match=r"pass np.broadcast_to\(mask, kspace.shape\[1:\]\)"):
        parallel_mri(kspace, mask, maps, 0)
    whole = np.broadcast_to(mask, kspace.shape[1:])
    assert parallel_mri(kspace, whole, maps, 0).objective(truth) < 1e-20

    truth, maps = shepp_logan(12)[..., None] + np.ones(12), smooth_maps(3, (12, 12, 12))
    kspace, maps = (np.moveaxis(a, 0, -1) for a in (spectra(maps * truth), maps))
    arguments = {"kspace": kspace, "mask": np.ones((1, 12, 1)), "sensitivities": maps, "weight": 0}
    with pytest.warns(UserWarning, match="frequencies on its first axis") as caught:
        parallel_mri(**arguments)
    assert parallel_mri(**advised(caught[0].message, **arguments)).objective(truth) < 1e-20


def radial_scan(rng):
    pytest.importorskip("finufft")
    spokes = np.exp(1j * np.arange(5) * np.pi / 5)[:, None] * np.linspace(-0.5, 0.5, 9)
    points, maps = np.stack([spokes.real, spokes.imag], axis=-1), smooth_maps(3, SHAPE)
    offsets = np.indices(SHAPE).reshape(2, -1) - [[4], [3]]
    F = np.exp(-2j * np.pi * points.reshape(-1, 2) @ offsets) / 48**0.5
    A = np.concatenate([F * s.ravel() for s in maps])
    samples = (A @ noisy(rng).ravel()).reshape(3, 5, 9) + 0.1 * draw(rng, (3, 5, 9), complex)
    return A, {"samples": samples, "points": points, "sensitivities": maps, "weight": 0.1}


@pytest.mark.parametrize("dtype", [complex, np.complex64])
def test_noncartesian_mri(dtype, rng):
    A, scan = radial_scan(rng)
    real, imaginary = cp.Variable((2, 48))
    residual = A @ (real + 1j * imaginary) - scan["samples"].ravel()
    objective = cp.sum_squares(cp.hstack([cp.real(residual), cp.imag(residual)])) / 2
    scan["samples"] = scan["samples"].astype(dtype)
    problem = noncartesian_mri(**scan)
    objective += 0.1 * cp.sum(slopes([real, imaginary], SHAPE))
    assert assert_solves(pickle.loads(pickle.dumps(problem)), objective).dtype == dtype
    scan["points"] /= 2
    with pytest.raises(ValueError, match="points was changed in place"):
        solve(problem)


@pytest.mark.parametrize(
    ("name", "move"), [("samples", (0, -1)), ("points", (-1, 0)), ("sensitivities", (0, -1))]
)
def test_the_advice_on_the_axes_of_a_noncartesian_scan(name, move, rng):
    (_, scan), x = radial_scan(rng), noisy(rng)[0]
    wrong = scan | {name: np.moveaxis(scan[name], *move)}
    with pytest.raises(ValueError, match="moveaxis") as error:
        noncartesian_mri(**wrong)
    mended = noncartesian_mri(**advised(error.value, **wrong))
    assert mended.objective(x) == noncartesian_mri(**scan).objective(x)


def test_both_scans_on_pytorch(rng):
    torch = pytest.importorskip("torch")
    (_, scan), mask = radial_scan(rng), rng.random(SHAPE) < 0.5
    maps = scan["sensitivities"]
    cartesian = {"kspace": spectra(maps * noisy(rng)[0], True), "mask": mask, "centered": True}
    cartesian |= {"sensitivities": maps, "weight": 0.1}
    for model, arguments in (noncartesian_mri, scan), (parallel_mri, cartesian):
        moved = {k: torch.asarray(v) if np.ndim(v) else v for k, v in arguments.items()}
        found, right = (solve(model(**a), tol=1e-3) for a in (moved, arguments))
        assert isinstance(found.x, torch.Tensor)
        assert found.objective == pytest.approx(right.objective, rel=2e-3)


def test_maps_that_are_zero_outside_the_head_cost_few_more_steps(rng):
    """ESPIRiT crops its maps, and then no datum holds the background."""
    shape = 128, 128
    maps, mask = smooth_maps(4, shape), rng.random(shape) < 0.3
    mask[0, 0] = True
    inside = np.hypot(*(np.indices(shape) - 63.5) / [[[62]], [[48]]]) < 1
    kspace = spectra(maps * shepp_logan(128)) + rng.normal(0, 0.01, (4, *shape))
    whole, cropped = (
        solve(parallel_mri(np.complex64(mask * kspace), mask, np.complex64(m), 0.01))
        for m in (maps, maps * inside)
    )
    assert cropped.converged
    assert cropped.iterations <= 3 * whole.iterations
