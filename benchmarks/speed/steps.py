"""The cost of a step. Ours is a whole `solve`, set-up and checks included, over its steps."""

import functools

import numpy as np
import pylops
import pyproximal
import scipy.fft
import scipy.sparse

from benchmarks.common import bell, heading, noise, row, seconds
from benchmarks.speed import peers
from splitting import Problem, imaging, solve
from splitting.algorithms import FISTA, ICPDPS, PDPS
from splitting.functions import L1, LeastSquares
from splitting.operators import Radon
from splitting.steprules import ConstantSteps, NesterovSteps


def ours(problem, algorithm=None):
    return lambda n: solve(problem, algorithm, tol=0, max_iter=n).x


def milliseconds(*runs):
    """The time of a step, for each (run, steps)."""
    for run, _ in runs:
        run(2)
    times = seconds(*(functools.partial(run, n) for run, n in runs), repeats=3)
    return [1e3 * time / n for time, (_, n) in zip(times, runs, strict=True)]


def require_same(problem, algorithm, run, steps=5):
    """Both sides must be solving the same problem by the same method."""
    x = solve(problem, algorithm, tol=0, max_iter=steps).x
    x = np.concatenate([block.ravel() for block in x]) if isinstance(x, tuple) else x.ravel()
    np.testing.assert_allclose(np.ravel(run(steps)), x, atol=1e-5 * abs(x).max())


def imaging_cases(noisy):
    """Our problem, and PyProximal's G, F and K for it."""
    shape, n = noisy.shape, noisy.size
    G, F, D = peers.pyproximal_pieces(noisy, 0.2)
    yield "TV denoising", imaging.denoising(noisy, 0.2), (G, F, D)
    yield (
        "TV-L1",
        imaging.denoising(noisy, 0.2, model="tv-l1"),
        (pyproximal.L1(g=noisy.ravel()), F, D),
    )

    known = noise(shape, 1) > 0
    fit = peers.pyproximal_pieces(
        noisy, 0.2, lambda x, t: (x + t * known * noisy) / (1 + t * known)
    )
    yield "Inpainting", imaging.inpainting(noisy, known, 0.2), fit

    colour = np.stack([noisy, noisy[::-1], noisy[:, ::-1]], axis=-1)
    planes = colour.transpose(2, 0, 1)
    K = pylops.VStack([pylops.FirstDerivative(planes.shape, a, kind="forward") for a in (1, 2)])
    pieces = pyproximal.L2(b=planes.ravel()), pyproximal.L21(6, 0.2), K
    yield "Colour TV, channels first", imaging.denoising(planes.copy(), 0.2, channel_axis=0), pieces
    yield "Colour TV, channels last", imaging.denoising(colour, 0.2, channel_axis=-1), pieces

    volume = noise((128,) * 3, 1)
    yield "3-D TV, 128³", imaging.denoising(volume, 0.2), peers.pyproximal_pieces(volume, 0.2)

    tgv = imaging.denoising(noisy, 0.2, model="tgv")
    G = pyproximal.VStack([G, pyproximal.Box()], nn=[n, 2 * n])
    F = pyproximal.VStack([F, pyproximal.L21(3, 0.4)], nn=[2 * n, 3 * n])
    yield "TGV", tgv, (G, F, tgv.K.to_pylops())

    phantom = imaging.shepp_logan(256)
    counts = np.random.default_rng(0).poisson(Radon(phantom.shape) @ phantom + 1)
    pet = imaging.pet(counts, phantom.shape, 1.0, background=1.0, upper=1.0)
    parts = [pet.F.parts[0].to_pyproximal(), pyproximal.L21(2)]
    F = pyproximal.VStack(parts, nn=[counts.size, 2 * phantom.size])
    K = pylops.VStack(
        [Radon(phantom.shape).to_pylops(), pylops.Gradient((256, 256), kind="forward")]
    )
    yield "PET, 256×256", pet, (pyproximal.Box(0, 1), F, K)


def local(noisy):
    columns = "PyProximal, ms", "IC-PDPS, ms", "Ratio", "`solve`'s choice, ms", "Ratio"
    heading("A step of the imaging problems", "Problem", *columns)
    ratios = {}
    for name, problem, pieces in imaging_cases(noisy):
        theirs = peers.primal_dual(*pieces, 1 / 32, 1 / 32)
        if "last" not in name:
            require_same(problem, PDPS(ConstantSteps(tau=1 / 32, sigma=1 / 32)), theirs)
        runs = (theirs, 20), (ours(problem, ICPDPS()), 500), (ours(problem), 500)
        peer, paper, chosen = milliseconds(*runs)
        row(name, peer, paper, peer / paper, chosen, peer / chosen)
        ratios[name] = peer / paper
    return ratios


def precision_and_size(noisy):
    heading("Precision and size, IC-PDPS", "Image", "ns a pixel and step", "Over the first")
    images = {"float64": noisy, "float32": noisy.astype(np.float32)}
    images["float64, 16 times the pixels"] = np.tile(noisy, (4, 4))
    runs = [(ours(imaging.denoising(image, 0.2), ICPDPS()), 500) for image in images.values()]
    times = [1e6 * t / i.size for t, i in zip(milliseconds(*runs), images.values(), strict=True)]
    for name, time in zip(images, times, strict=True):
        row(name, time, time / times[0])


def repeated(work):
    def run(n):
        for _ in range(n):
            work()

    return run


def spectral_prox(gain, pull, shape):
    """The exact prox of a quadratic that is diagonal in the real FFT, for the peers to call."""
    at = functools.cache(lambda t: (t * pull, 1 / (1 + t * gain)))

    def prox(x, step):
        shift, factor = at(float(step))
        return scipy.fft.irfft2((scipy.fft.rfft2(x) + shift) * factor, shape)

    return prox


def transforms(noisy):
    names = "PyProximal", "SigPy", "ODL", "SCICO"
    heading("A step beside its bare products, in ms", "Problem", "Bare", "Ours", "Ratio", *names)
    shape, mask = noisy.shape, imaging.spiral_mask(noisy.shape, 0.2)
    problems = {
        "Fourier inversion": imaging.fourier_inversion(
            np.fft.fft2(noisy, norm="ortho"), mask, 0.1, real=True
        ),
        "Deblurring": imaging.deblurring(noisy, bell(), 0.1),
    }
    for name, problem in problems.items():
        A, impulse = problem.G.A, np.zeros(shape)
        impulse[0, 0] = 1
        gain = scipy.fft.rfft2(A.H @ (A @ impulse)).real
        prox = spectral_prox(gain, scipy.fft.rfft2(A.H @ problem.G.b), shape)
        makers = peers.pyproximal_tv, peers.sigpy_tv, peers.odl_tv, peers.scico_tv
        others = [make(noisy, 0.1, 0.25, 0.25, prox=prox) for make in makers]
        require_same(problem, PDPS(ConstantSteps(tau=0.25, sigma=0.25)), others[0])
        bare = repeated(lambda: scipy.fft.irfft2(scipy.fft.rfft2(noisy), shape))
        _compare(name, (bare, 100), (ours(problem), 500), [(run, 20) for run in others])
    with scipy.fft.set_workers(-1):
        row("The bare FFTs on all cores, as ours run", *milliseconds((bare, 100)), *[""] * 6)

    generator = np.random.default_rng(0)
    matrices = {
        "Dense lasso, 2000×4000": (generator.standard_normal((2000, 4000)), 200),
        "Sparse lasso, 2·10⁴×10⁵, 2·10⁶ entries": (
            scipy.sparse.random_array((20_000, 100_000), density=1e-3, format="csr", rng=generator),
            200,
        ),
        "Lasso, 20×40": (generator.standard_normal((20, 40)), 2000),
    }
    for name, (A, n) in matrices.items():
        b, x = noise(A.shape[0], 1), noise(A.shape[1], 1)
        problem = Problem(0.1 * L1(), E=LeastSquares(A, b))
        tau = float(np.float32(0.99 / problem.E.smoothness))
        fista = FISTA(NesterovSteps(tau=tau))
        makers = peers.pyproximal_lasso, peers.sigpy_lasso, peers.odl_lasso, peers.scico_lasso
        others = [make(A, b, 0.1, tau) for make in makers]
        for run in others:
            require_same(problem, fista, run, steps=2)
        bare = repeated(lambda A=A, x=x: A.T @ (A @ x))
        _compare(name, (bare, n), (ours(problem, fista), n), [(run, n // 4) for run in others])
        _compare("The same, `solve`'s choice", (bare, n), (ours(problem), 3 * n), [])


def _compare(name, bare, own, others):
    bare, own = milliseconds(bare, own)
    row(name, bare, own, own / bare, *(milliseconds(other)[0] for other in others))


def foreign(noisy):
    heading("Their objects", "Problem", "In `PrimalDual`, ms", "In `PDPS`, ms", "Ratio")
    A = np.random.default_rng(0).standard_normal((20, 40)) / 4
    small = pyproximal.L1(0.1), pyproximal.L2(b=noise(20, 1)), pylops.MatrixMult(A)
    given = peers.pyproximal_pieces(noisy, 0.2, lambda x, t: (x + t * noisy) / (1 + t))
    cases = {
        "TV denoising": (peers.pyproximal_pieces(noisy, 0.2), 100),
        "The same, with a prox of the user's": (given, 100),
        "Lasso, 20×40": (small, 2000),
    }
    for name, (pieces, n) in cases.items():
        problem, algorithm = Problem(*pieces), PDPS(ConstantSteps(tau=0.25, sigma=0.25))
        theirs = peers.primal_dual(*pieces, 0.25, 0.25)
        require_same(problem, algorithm, theirs)
        peer, own = milliseconds((theirs, n), (ours(problem, algorithm), n))
        row(name, peer, own, peer / own)
