"""Eight inverse problems, to an objective error of 10⁻⁴, beside SigPy's hand-tuned PDHG.

    python -m benchmarks.inverse --image photograph.png --scans folder [--size 1024 | --volume]

The folder holds SigPy's cartesian_ksp.npy and TomoPy's tooth.h5. Our seconds include the set-up
and the verdict. The peer has tuned steps, and an oracle stops it.
"""

import functools
import math
from pathlib import Path

import numpy as np
import scipy.ndimage

from benchmarks.accuracy import TOLERANCE, error_function, our_steps
from benchmarks.common import (
    bell,
    heading,
    luma,
    noise,
    photograph,
    row,
    standard_parser,
    survivable,
)
from benchmarks.scanners import astra_projector
from benchmarks.speed import by_hand
from benchmarks.speed.tuning import tuned
from benchmarks.timing import clocked, interleaved, keep_freed_memory, projected
from splitting import imaging, solve
from splitting.algorithms import PDPS, Metric, Preconditioned
from splitting.operators import Convolution, Fourier, Sampling, XRay
from splitting.steprules import ConstantSteps

MOST = 3000


def with_a_prox(problem, iterates):
    """The peer takes the data term by its exact prox."""

    def peer(error):
        steps, lengths = tuned(problem, error)
        return steps, by_hand.runner(iterates, lengths)

    return problem, peer


def in_the_dual(problem, iterates, ratio):
    """The peer takes it in the dual, with a step of its own. `ratio` is a first guess at τ‖A‖."""
    A, D = problem.K.operators

    def lengths(setting):
        """τ, and σ for the data and for ∇. A is large at low frequencies, and ∇ at high ones."""
        tau = ratio * 2.0 ** setting[0] / A.norm_bound()
        return (
            tau,
            0.96 / tau / A.norm_bound() ** 2,
            0.96 * 4.0 ** -setting[1] / tau / 4 / D.out_shape[0],
        )

    def peer(error):
        counts, pending, best = {}, [(0, 0)], (0, 0)
        while pending:
            setting = pending.pop()
            tau, *sigmas = lengths(setting)
            method = PDPS(ConstantSteps(tau=tau, sigma=1.0), check=False)
            method = Preconditioned(method, metric=Metric(dual=sigmas))
            most = min([MOST, *counts.values()])
            counts[setting] = our_steps(problem, error, method, most) or math.inf
            if setting == best or counts[setting] < counts[best]:
                best = i, j = setting
                near = [(i, j + 1), (i, j - 1), (i - 1, j), (i + 1, j)]
                pending = [s for s in near if s not in counts and s[1] >= 0]
        return min(counts[best], MOST), by_hand.runner(iterates, lengths(best))

    return problem, peer


def pictures(clean):
    """Each problem's name, and what builds it and its peer."""
    shape, generator = clean.shape, np.random.default_rng(1)
    noisy, known = clean + noise(shape, 0.1), generator.random(shape) < 0.5
    salted = np.where(generator.random(shape) < 0.2, generator.integers(0, 2, shape), clean)
    line = bell().sum(axis=0)
    kernel = functools.reduce(np.multiply.outer, [line] * clean.ndim)

    def tv_l1():
        iterates = by_hand.tv(by_hand.robust_fit(salted), shape, 0.7)
        return with_a_prox(imaging.denoising(salted, 0.7, model="tv-l1"), iterates)

    def inpainting():
        iterates = by_hand.tv(by_hand.fit(noisy, known), shape, 0.1)
        return with_a_prox(imaging.inpainting(noisy, known, 0.1), iterates)

    def tgv():
        return with_a_prox(imaging.denoising(noisy, 0.1, model="tgv"), by_hand.tgv(noisy, 0.1))

    def deblurring():
        blur = Convolution(kernel, shape)
        blurred = blur @ clean + noise(shape, 0.02)
        iterates = by_hand.tv(by_hand.spectral_fit(blur, blurred), shape, 0.005)
        return with_a_prox(imaging.deblurring(blurred, kernel, 0.005), iterates)

    def reflected():
        def blur(x):
            for axis in range(x.ndim):
                x = scipy.ndimage.convolve1d(x, line, axis, mode="reflect")
            return x

        blurred = blur(clean) + noise(shape, 0.02)
        problem = imaging.deblurring(blurred, kernel, 0.005, boundary="reflect", nonnegative=True)
        return in_the_dual(problem, by_hand.stacked(blur, blur, blurred, shape, 0.005), 4.0)

    def fourier():
        mask = imaging.spiral_mask(shape, 0.2)
        A = Sampling(mask) @ Fourier(shape, real=True)
        samples = A @ (clean + noise(shape, 0.2))
        iterates = by_hand.tv(by_hand.spectral_fit(A, samples), shape, 0.1)
        return with_a_prox(imaging.fourier_inversion(samples, mask, 0.1, real=True), iterates)

    yield from [("TV-L1", tv_l1), ("Inpainting", inpainting), ("Deblurring", deblurring)]
    yield "Deblurring, reflected edges, x ≥ 0", reflected
    if clean.ndim == 2:
        yield from [("TGV", tgv), ("Fourier inversion", fourier)]


@functools.cache
def scanned_head(folder):
    import sigpy.mri

    kspace = np.load(folder / "cartesian_ksp.npy").astype(np.complex64)
    return kspace, kspace.any(axis=0), sigpy.mri.app.EspiritCalib(kspace, show_pbar=False).run()


def head(folder):
    import sigpy.mri

    kspace, mask, maps = scanned_head(folder)
    A = sigpy.mri.linop.Sense(maps, weights=mask.astype(np.float32))
    iterates = by_hand.stacked(A, A.H, kspace, mask.shape, 0.003, nonnegative=False)
    problem = imaging.parallel_mri(kspace, mask, maps, 0.003, centered=True)
    return in_the_dual(problem, iterates, 8.0)


def scanned_tooth(folder):
    import h5py

    with h5py.File(folder / "tooth.h5") as file:
        counts, flat, dark = (file[f"exchange/data{k}"][:, 0] for k in ("", "_white", "_dark"))
        angles = np.deg2rad(file["exchange/theta"][:])
    n, sinogram = counts.shape[1], imaging.attenuation(counts, flat, dark).astype(np.float32)
    return sinogram, XRay((n, n), angles, n, center=296.2)


def tooth(folder):
    import astra

    sinogram, A = scanned_tooth(folder)
    theirs = astra.OpTomo(astra_projector(A))  # its axis is in the middle, at the same cost
    iterates = by_hand.stacked(theirs.FP, theirs.BP, sinogram, A.in_shape, 0.03)
    return in_the_dual(imaging.tomography(sinogram, A, 0.03), iterates, 0.25)


def svmbir_seconds(folder):
    """With its own prior and stop, once its matrix is built."""
    import svmbir

    sinogram, A = scanned_tooth(folder)
    offset = 296.2 - (A.detectors - 1) / 2
    run = functools.partial(
        svmbir.recon, sinogram[:, None], A.angles, center_offset=offset, verbose=0
    )
    run(max_iterations=1)
    return clocked(run)


def compare(name, build, rounds):
    problem, peer = build()
    error = error_function(problem, 500 if name == "Tooth" else 2000)  # its steps are passes
    steps, run = peer(error)
    result = solve(problem, tol=TOLERANCE)
    run(1)
    # With fewer steps, the set-up's variation swamps their pace on large arrays.
    timed = max(15, min(int(0.5 / clocked(lambda: run(1))), 100))

    def ours():
        fresh, _ = build()  # so that no norm or table is left from an earlier solve
        return clocked(lambda: solve(fresh, tol=TOLERANCE))

    theirs, seconds = interleaved(projected(run, steps, timed), ours, rounds=rounds)
    method, found = repr(result.algorithm).partition("(")[0], f"{error(result.x):.0e}"
    row(name, steps, theirs, method, result.iterations, found, seconds, theirs / seconds)
    return (theirs / seconds).median


def main():
    keep_freed_memory()
    parser = standard_parser(__doc__)
    parser.add_argument("--image", help="by default, Matplotlib's photograph")
    parser.add_argument("--scans", type=Path)
    parser.add_argument("--size", type=int, default=384)
    parser.add_argument("--volume", action="store_true", help="128³, from a photograph that drifts")
    parser.add_argument("--only", nargs="+", help="the first letters of some names")
    options = parser.parse_args()
    n = 32 if options.quick else 128 if options.volume else options.size
    clean = luma(options.image, (n, n)) if options.image else photograph((n, n))
    if options.volume:
        clean = np.stack([np.roll(clean, k // 4, axis=1) for k in range(n)])
    cases = dict(pictures(clean))
    if options.scans:
        cases |= {"Head": lambda: head(options.scans), "Tooth": lambda: tooth(options.scans)}
    heading(
        f"Seconds to 10⁻⁴; the pictures are {clean.shape} in float64; {options.rounds} rounds",
        *("Problem", "SigPy's steps", "Its seconds", "Our method", "Steps", "Error", "Seconds"),
        "Speed-up",
    )
    ratios = []
    for name in (name for name in cases if name.startswith(tuple(options.only or [""]))):
        with survivable(name):
            ratios.append(compare(name, cases[name], options.rounds))
    print(f"\nThe geometric mean of the speed-ups is {math.exp(np.log(ratios).mean()):.1f}.")
    print("SigPy's steps are counted on our PDPS, which is the same method. Its seconds are scaled")
    print("from half a second of steps, or from 15.")
    if options.scans and not options.only:
        with survivable("svmbir"):
            print(f"svmbir takes {svmbir_seconds(options.scans):.1f} s on the tooth.")


if __name__ == "__main__":
    main()
