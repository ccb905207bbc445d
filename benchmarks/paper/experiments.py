"""The paper's three problems, with its step lengths, and the readings of what it leaves open."""

import math

import numpy as np

from benchmarks.common import noise
from benchmarks.paper.curves import Experiment, Method
from splitting import imaging
from splitting.algorithms import ICPDPS, PDPS, InertialPDPS, RelaxedPDPS
from splitting.operators import Radon
from splitting.steprules import AcceleratedSteps, ConstantSteps, DualInertialSteps, InertialSteps

STEPS = {"tau": 9.9 / math.sqrt(8), "sigma": 0.1 / math.sqrt(8)}


def unaccelerated(steps, epsilon):
    return {
        "PDPS": Method(PDPS(ConstantSteps(**steps))),
        "Inertial PDPS": Method(InertialPDPS(ConstantSteps(**steps), alpha=0.3)),
        "Relaxed PDPS": Method(RelaxedPDPS(ConstantSteps(**steps), relaxation=1.5)),
        "IC-PDPS": Method(ICPDPS(InertialSteps(**steps, gamma=0, epsilon=epsilon))),
        "solve, untuned": Method(None),
    }


def accelerated(epsilon):
    return Method(ICPDPS(InertialSteps(**STEPS, gamma=0.5, epsilon=epsilon)))


def denoising(noisy, beta, steps):
    dual = DualInertialSteps(tau=0.99 / 8, rho=0.5, epsilon=0.5)
    methods = {
        "PDPS, γ = 0.5": Method(PDPS(AcceleratedSteps(**STEPS, gamma=0.5))),
        "IC-PDPS, γ = 0.5": accelerated(0.7),
        "Dual IC-PDPS": Method(ICPDPS(dual), on_the_dual=True),
    }
    return Experiment(imaging.denoising(noisy, beta), methods | unaccelerated(STEPS, 0.7), steps)


def even_spiral(shape, turns=40):
    """Archimedes' spiral over a fifth of the plane: unlike `spiral_mask`, it has no dense core."""
    rows, columns = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    phase = 2 * turns * np.hypot(rows, columns) - np.arctan2(rows, columns) / (2 * math.pi)
    return phase % 1 < 0.2


def fourier(clean, steps, mask=None, *, real=True, in_a_ball=True):
    """The true gap is infinite here.

    It becomes finite if x is confined to a ball twice the size of the clean image, or if the
    unsampled part of K*y is overlooked, which gives no bound but may be what was plotted.
    """
    mask = imaging.spiral_mask(clean.shape, 0.2) if mask is None else mask
    spectrum = np.fft.fft2(clean + noise(clean.shape, 0.2), norm="ortho")
    problem = imaging.fourier_inversion(spectrum, mask, 0.1, real=real)
    radius = 2 * np.linalg.norm(clean) if in_a_ball else 0.0
    seen = mask | np.roll(mask[::-1, ::-1], 1, (0, 1)) if real else mask

    def gap(x, y):
        force = -(problem.K.H @ y)
        spanned = np.fft.ifft2(seen * np.fft.fft2(force))
        spanned = spanned.real if real else spanned
        conjugate = problem.G.conjugate(spanned) + radius * np.linalg.norm(force - spanned)
        return problem.objective(x) + conjugate + problem.F.conjugate(y)

    return Experiment(problem, unaccelerated(STEPS, 0.7), steps, gap=gap)


def fourier_readings(clean, steps):
    spiral = imaging.spiral_mask(clean.shape, 0.2)
    return {
        "20 % spiral, ball": fourier(clean, steps),
        "The same, complex x": fourier(clean, steps, real=False),
        "The same, unsampled part overlooked": fourier(clean, steps, in_a_ball=False),
        "5 % spiral, ball": fourier(clean, steps, imaging.spiral_mask(clean.shape, 0.05)),
        "Even spiral, ball": fourier(clean, steps, even_spiral(clean.shape)),
        "Even spiral, overlooked": fourier(clean, steps, even_spiral(clean.shape), in_a_ball=False),
        "Spiral around the highest frequency, ball": fourier(clean, steps, np.fft.fftshift(spiral)),
    }


def pet(size, beta, steps):
    phantom = imaging.shepp_logan(size)
    T = Radon(phantom.shape)
    counts = np.random.default_rng(0).poisson(T @ phantom) + 1.0
    problem = imaging.pet(counts, phantom.shape, beta, background=1.0, upper=1.0)
    norm = math.sqrt(T.norm_bound() ** 2 + 8)
    return Experiment(problem, unaccelerated({"tau": 0.033 / norm, "sigma": 30 / norm}, 0.9), steps)
