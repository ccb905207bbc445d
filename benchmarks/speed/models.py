"""The time to a relative objective error of 10⁻⁴ in other kinds of TV denoising, beside SigPy's."""

import functools

import numpy as np

from benchmarks.accuracy import TOLERANCE, error_function, first_within, our_steps, quietly
from benchmarks.common import heading, luma, noise, photograph, row, survivable
from benchmarks.speed import by_hand
from benchmarks.speed.tuning import GAMMAS, tuned
from benchmarks.timing import interleaved, projected
from splitting import imaging, solve

TIMED = 100


def cases(clean):
    """A name, our problem, and SigPy's iterates for it."""

    def denoising(image, beta, channels=False):
        noisy = image + noise(image.shape, 0.2)
        problem = imaging.denoising(noisy, beta, channel_axis=0 if channels else None)
        return problem, by_hand.tv(by_hand.fit(noisy), noisy.shape, beta, channels)

    yield "TV, β = 1", *denoising(clean, 1.0)
    yield "Colour TV", *denoising(np.stack([clean, clean**2, clean**0.5]), 0.2, channels=True)
    small = clean[::4, ::4]
    volume = np.stack([np.roll(small, k // 4, axis=1) for k in range(len(small))])
    yield f"3-D TV, {len(small)}³", *denoising(volume, 0.2)


def compare(name, problem, iterates, rounds):
    error = error_function(problem)

    count, lengths = tuned(problem, error, GAMMAS if problem.G.strong_convexity >= 1 else (0.0,))
    steps = first_within(iterates(*lengths), error, 2 * count)
    if steps is None:
        raise RuntimeError(f"SigPy is not within the tolerance after {2 * count} steps")
    needed, certified = our_steps(problem, error), functools.partial(solve, problem, tol=TOLERANCE)
    result = certified()
    cut_off = functools.partial(quietly, problem, tol=TOLERANCE, max_iter=needed)
    cut_off()
    peer, whole, oracle = interleaved(
        projected(by_hand.runner(iterates, lengths), steps, TIMED),
        certified,
        cut_off,
        rounds=rounds,
    )
    theirs = " ".join(f"{v:.2g}" for v in lengths), steps, peer
    stopped = f"{result.iterations}, {result.certificate}, {error(result.x):.0e}"
    row(name, *theirs, stopped, whole, peer / whole, needed, oracle, peer / oracle)


def main(_, options):
    shape = (options.size,) * 2
    clean = luma(options.image, shape) if options.image else photograph(shape)
    heading(
        f"Time to an answer at {options.size}×{options.size}, float64; {options.rounds} rounds",
        "Problem",
        *("SigPy's τ σ γ", "Its steps", "Its seconds"),
        *("`tol=1e-4`: steps, certificate, error", "Seconds", "Speed-up"),
        *("Oracle stop: steps", "Seconds", "Speed-up"),
    )
    for name, problem, iterates in cases(clean):
        with survivable(name):
            compare(name, problem, iterates, options.rounds)
    print("\nThe peer is SigPy's primal-dual method, with tuned steps, exact proxes and an oracle")
    print(f"stop. Its steps are counted in a whole run, and its seconds scaled from {TIMED} steps.")
