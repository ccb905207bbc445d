"""How near `choose_weight` comes to the best weight, and what it costs.

    python -m benchmarks.weights [FOLDER] [--size 256] [--photographs 4] [--quick]

The loss is in decibels of PSNR against the best weight, which is found with the true image. The
cost is in cold solves at the chosen weight and the same tolerance, by steps and by seconds.
Without a folder of photographs, it takes the one that Matplotlib ships.
"""

import itertools
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import minimize_scalar

import splitting
from benchmarks.common import bell, heading, luma, photograph, row, standard_parser
from splitting import ConvergenceWarning, choose_weight, imaging, solve
from splitting.operators import Convolution, XRay


def denoising(truth, level, rng):
    noisy = truth + rng.normal(0, (0.02, 0.05, 0.15)[level], truth.shape)
    return lambda w: imaging.denoising(noisy, w)


def deblurring(truth, level, rng):
    blurred = Convolution(bell(), truth.shape) @ truth
    blurred += rng.normal(0, (0.005, 0.02, 0.05)[level], truth.shape)
    return lambda w: imaging.deblurring(blurred, bell(), w)


def inpainting(truth, level, rng):
    noisy = truth + rng.normal(0, (0.02, 0.05, 0.15)[level], truth.shape)
    known = rng.random(truth.shape) < 0.5
    return lambda w: imaging.inpainting(noisy, known, w)


def ct(truth, level, rng):
    views = len(truth) // 3
    A = XRay(truth.shape, np.arange(views) * np.pi / views)
    sinogram = A @ truth
    sinogram += rng.normal(0, (0.003, 0.01, 0.03)[level] * sinogram.max(), sinogram.shape)
    return lambda w: imaging.tomography(sinogram, A, w)


def mri(truth, level, rng):
    mask = imaging.spiral_mask(truth.shape, 0.3)
    hiss = rng.normal(0, (0.01, 0.03, 0.1)[level], (*truth.shape, 2)) @ [1, 1j]
    spectrum = np.fft.fft2(truth, norm="ortho") + hiss
    return lambda w: imaging.fourier_inversion(spectrum, mask, w)


def photons(truth, level, rng):
    peak = (1000, 50, 3)[level]
    counts = rng.poisson(peak * (Convolution(bell(), truth.shape) @ truth).clip(0)) / peak
    return lambda w: imaging.deblurring(counts, bell(), w, noise="poisson")


MODELS = {f.__name__: f for f in (denoising, deblurring, inpainting, ct, mri, photons)}


def psnr(x, truth):
    return float(-10 * np.log10(np.mean(abs(x - truth) ** 2)))


def best_weight(model, truth, near):
    """The weight of the highest PSNR within a factor of 30, and that PSNR."""

    def loss(log_ratio):
        return -psnr(solve(model(near * np.exp(log_ratio)), tol=1e-4).x, truth)

    found = minimize_scalar(loss, bounds=(-3.4, 3.4), options={"xatol": 0.15})
    return near * float(np.exp(found.x)), -found.fun


def counted_choice(model, tol):
    """The choice, its seconds, and the steps of all its solves."""
    steps = []

    def counting(*args, **options):
        result = solve(*args, **options)
        steps.append(result.iterations)
        return result

    with mock.patch.object(splitting._weights.score, "solve", counting), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        started = time.perf_counter()
        choice = choose_weight(model, tol=tol)
    return choice, time.perf_counter() - started, sum(steps) + choice.result.iterations


def measure(name, model, truth, tol):
    choice, seconds, steps = counted_choice(model, tol)
    started = time.perf_counter()
    cold = solve(model(choice.weight), tol=tol)
    costs = steps / cold.iterations, seconds / (time.perf_counter() - started)
    best, highest = best_weight(model, truth, choice.weight)
    loss = max(highest - psnr(choice.result.x, truth), 0.0)
    tried = f"{len(choice.scores)}{'' if choice.has_minimum else ', no minimum'}"
    row(name, choice.weight, best, f"{loss:.2f}", tried, *costs)
    return loss, *costs


def main():
    parser = standard_parser(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of photographs, as PNG files")
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--photographs", type=int, default=3)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=[*MODELS])
    parser.add_argument("--tol", type=float, help="of the last solve and of the cold one")
    options = parser.parse_args()
    shape, levels = ((32, 32), [1]) if options.quick else ((options.size,) * 2, range(3))
    paths = sorted(options.folder.glob("*.png")) if options.folder else []
    paths = paths[:: max(len(paths) // options.photographs, 1)][: options.photographs]
    pictures = {path.stem: luma(path, shape) for path in paths} or {"portrait": photograph(shape)}

    columns = "Chosen", "Best", "Loss, dB", "Weights tried", "Cost by steps", "Cost by seconds"
    heading(f"The weight from the data, {shape[0]}×{shape[1]}", "Case", *columns)
    rng, rows, warmed = np.random.default_rng(0), [], set()
    for kind in options.models:
        for (name, truth), level in itertools.product(pictures.items(), levels):
            model = MODELS[kind](truth, level, rng)
            if kind not in warmed:  # the machine code is loaded before any timing
                warmed.add(kind)
                solve(model(counted_choice(model, options.tol)[0].weight), tol=options.tol)
            rows.append(measure(f"{kind}, {name}, noise {level + 1}", model, truth, options.tol))
    losses, *costs = np.transpose(rows)
    print(
        f"\nWithin 0.5 dB: {np.sum(losses <= 0.5)} of {len(losses)}; worst {losses.max():.2f} dB."
    )
    for unit, cost in zip(("steps", "seconds"), costs, strict=True):
        print(f"Cold solves, by {unit}: median {np.median(cost):.1f}, most {cost.max():.1f}.")


if __name__ == "__main__":
    main()
