"""The cost of a step in float64. Ours is a `solve`, set-up and checks included, over its steps."""

import numpy as np
import pylops
import pyproximal

from benchmarks.common import heading, noise, row, survivable
from benchmarks.speed import peers
from benchmarks.speed.chart import draw
from benchmarks.timing import interleaved, projected
from splitting import Problem, imaging, solve
from splitting.algorithms import ICPDPS, PDPS
from splitting.steprules import ConstantSteps


def ours(problem, algorithm=None):
    return lambda n: solve(problem, algorithm, tol=0, max_iter=n).x


def milliseconds(*runs, rounds):
    """The time of a step, for each (run, steps), or (run, steps, those of them that are timed)."""
    for run, *_ in runs:
        run(2)
    times = interleaved(*(projected(r[0], r[1], r[-1]) for r in runs), rounds=rounds)
    return [1e3 * time / steps for time, (_, steps, *_) in zip(times, runs, strict=True)]


def require_same(problem, algorithm, run, steps=5):
    """Both sides must be solving the same problem by the same method."""
    x = solve(problem, algorithm, tol=0, max_iter=steps).x
    x = np.concatenate([block.ravel() for block in x]) if isinstance(x, tuple) else x.ravel()
    np.testing.assert_allclose(np.ravel(run(steps)), x, atol=1e-5 * abs(x).max())


def imaging_cases(noisy):
    """Our problem, and PyProximal's G, F and K for it."""
    n = noisy.size
    G, F, D = peers.pyproximal_pieces(noisy, 0.2)
    yield "TV denoising", imaging.denoising(noisy, 0.2), (G, F, D)
    yield (
        "TV-L1",
        imaging.denoising(noisy, 0.2, model="tv-l1"),
        (pyproximal.L1(g=noisy.ravel()), F, D),
    )

    planes = np.stack([noisy, noisy[::-1], noisy[:, ::-1]])
    K = pylops.VStack([pylops.FirstDerivative(planes.shape, a, kind="forward") for a in (1, 2)])
    pieces = pyproximal.L2(b=planes.ravel()), pyproximal.L21(6, 0.2), K
    yield "Colour TV", imaging.denoising(planes, 0.2, channel_axis=0), pieces

    tgv = imaging.denoising(noisy, 0.2, model="tgv")
    G = pyproximal.VStack([G, pyproximal.Box()], nn=[n, 2 * n])
    F = pyproximal.VStack([F, pyproximal.L21(3, 0.4)], nn=[2 * n, 3 * n])
    yield "TGV", tgv, (G, F, tgv.K.to_pylops())


def local(noisy, options):
    columns = "PyProximal, ms", "IC-PDPS, ms", "Ratio", "`solve`'s choice, ms", "Ratio"
    steps, ratios = 20 if options.quick else 500, {}
    heading(f"A step, over {steps} steps with set-up", "Problem", *columns)
    for name, problem, pieces in imaging_cases(noisy):
        with survivable(name):
            theirs = peers.primal_dual(*pieces, 1 / 32, 1 / 32)
            require_same(problem, PDPS(ConstantSteps(tau=1 / 32, sigma=1 / 32)), theirs)
            is_whole = name == "TV denoising"
            timed = steps if is_whole else 80
            runs = [(ours(problem, method), steps, timed) for method in (ICPDPS(), None)]
            peer, paper, chosen = milliseconds(
                (theirs, steps, 20 if is_whole else 5), *runs, rounds=options.rounds
            )
            row(name, peer, paper, peer / paper, chosen, peer / chosen)
            ratios[name] = (peer / paper).median
    print("\nPyProximal is scaled from 20 steps in the first row, where ours are whole runs.")
    print("In the other rows it is scaled from 5 steps, and ours from 80.")
    draw(ratios, "A step of IC-PDPS", "speed over PyProximal's", options.charts / "steps.png")


def precision_and_size(noisy, options):
    heading("Precision and size, IC-PDPS", "Image", "ns a pixel and step", "Over the first")
    images = {"float64": noisy, "float32": noisy.astype(np.float32)}
    images["float64, 16 times the pixels"] = np.tile(noisy, (4, 4))
    steps = 20 if options.quick else 200
    runs = [(ours(imaging.denoising(image, 0.2), ICPDPS()), steps) for image in images.values()]
    times = milliseconds(*runs, rounds=options.rounds)
    times = [1e6 * time / image.size for time, image in zip(times, images.values(), strict=True)]
    for name, time in zip(images, times, strict=True):
        row(name, time, time / times[0])


def foreign(noisy, options):
    heading("Their objects", "Problem", "In `PrimalDual`, ms", "In `PDPS`, ms", "Ratio")
    A = np.random.default_rng(0).standard_normal((20, 40)) / 4
    small = pyproximal.L1(0.1), pyproximal.L2(b=noise(20, 1)), pylops.MatrixMult(A)
    given = peers.pyproximal_pieces(noisy, 0.2, lambda x, t: (x + t * noisy) / (1 + t))
    cases = {
        "TV denoising": (peers.pyproximal_pieces(noisy, 0.2), 40),
        "The same, with a prox of the user's": (given, 40),
        "Lasso, 20×40": (small, 2000),
    }
    for name, (pieces, n) in cases.items():
        problem, algorithm = Problem(*pieces), PDPS(ConstantSteps(tau=0.25, sigma=0.25))
        theirs = peers.primal_dual(*pieces, 0.25, 0.25)
        require_same(problem, algorithm, theirs)
        peer, own = milliseconds((theirs, n), (ours(problem, algorithm), n), rounds=options.rounds)
        row(name, peer, own, peer / own)
