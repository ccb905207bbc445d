"""X-ray CT against ASTRA and PyProximal, and parallel MRI against SigPy.

    python -m benchmarks.scanners [--quick]

Each side is first run to find the steps that it needs for a relative objective error of 1e-4, and
is then timed for that many steps, with its set-up. Compiled code is loaded beforehand. A peer's
steps all cost the same, so its seconds are scaled from a few of them.
"""

import functools
import itertools
import math

import numpy as np
import pylops
import pyproximal

from benchmarks.accuracy import TOLERANCE, error_function, first_within, our_steps
from benchmarks.common import heading, noise, row, standard_parser, survivable
from benchmarks.timing import Seconds, clocked, interleaved, projected
from splitting import imaging, solve, split
from splitting.functions import L1, SquaredL2
from splitting.operators import Diagonal, Fourier, Gradient, Sampling, XRay, as_operator

TIMED = 15
REFERENCE_STEPS = 1000


class Reached(Exception):
    """Ends a peer's run from its callback."""


def compare(title, runs, rounds):
    """A table of the runs, each against the first."""
    times = interleaved(*runs.values(), rounds=rounds)
    heading(f"{title}; {rounds} rounds", "Run", "Seconds", "Speed-up")
    for name, seconds in zip(runs, times, strict=True):
        row(name, seconds, times[0] / seconds)


def our_runs(name, build, error):
    """A run of as many steps as reach the error, and one that has to find out when to stop."""
    steps = our_steps(build(), error, most=REFERENCE_STEPS) or REFERENCE_STEPS
    stopped = solve(build(), tol=TOLERANCE)
    label = f"{name}, `tol={TOLERANCE:g}`: {stopped.iterations} steps, error {error(stopped.x):.0e}"
    return {
        f"{name}, oracle stop: {steps} steps": lambda: solve(build(), tol=0, max_iter=steps),
        label: lambda: solve(build(), tol=TOLERANCE),
    }


def astra_projector(A):
    """ASTRA's CPU projector by Joseph's method, for the scanner of an `XRay`."""
    import astra

    rays = astra.create_proj_geom("parallel", 1.0, A.detectors, A.angles)
    return astra.create_projector("linear", rays, astra.create_vol_geom(*A.in_shape))


def projection(n, views, rounds):
    import astra

    A = XRay((n, n), np.arange(views) * np.pi / views)
    theirs, double = astra.OpTomo(astra_projector(A)), imaging.shepp_logan(n)
    single = double.astype(np.float32)
    difference = np.linalg.norm(theirs.FP(single) - A @ single) / np.linalg.norm(A @ single)
    assert difference < 0.01
    runs = {
        "ASTRA, float32": lambda: theirs.BP(theirs.FP(single)),
        "`XRay`, float32": lambda: A.adjoint(A.apply(single)),
        "`XRay`, float64": lambda: A.adjoint(A.apply(double)),
    }
    interleaved(*runs.values(), rounds=1)
    compare(
        f"A and A*, {n}×{n}, {views} angles; the sinograms differ by {difference:.1e}", runs, rounds
    )


def tomography(n, views, rounds):
    import astra

    shape, angles, weight = (n, n), np.arange(views) * np.pi / views, n / 80
    A = XRay(shape, angles)
    b = (A @ imaging.shepp_logan(n) + noise(A.out_shape, 0.5)).astype(np.float32)
    projector, norm = astra_projector(A), A.norm_bound()

    def pdhg(operator, stretch, ratio, steps, callback=None):
        """PyProximal's, with ∇ scaled to `stretch` times A's norm, and with τ = ratio/‖K‖."""
        scale = stretch * norm / 8**0.5
        D = scale * pylops.Gradient(shape, kind="forward", dtype="float32")
        terms = [pyproximal.L2(b=b.ravel()), pyproximal.L21(2, sigma=weight / scale)]
        bound = norm * max(1, stretch) * 1.02  # A is large at low frequencies, and ∇ at high ones
        pyproximal.optimization.primaldual.PrimalDual(
            pyproximal.Box(0, np.inf),
            pyproximal.VStack(terms, nn=[b.size, 2 * n * n]),
            pylops.VStack([operator, D], dtype="float32"),
            np.zeros(n * n, np.float32),
            tau=ratio / bound,
            mu=1 / (ratio * bound),
            niter=steps,
            callback=callback,
        )

    def steps_needed(error, operator, setting, most):
        counter = itertools.count(1)

        def look(x):
            step = next(counter)
            if step % 5 == 0 and error(x.reshape(shape).astype(float)) <= TOLERANCE:
                raise Reached(step)

        try:
            pdhg(operator, *setting, most, look)
        except Reached as reached:
            return reached.args[0]
        return math.inf

    # The two projectors all but agree, so the peer's steps are tuned and counted on the faster.
    error = error_function(imaging.tomography(b.astype(float), A, weight), REFERENCE_STEPS)
    fast, counts = pylops.aslinearoperator(A.to_pylops()), {}
    best, pending = None, [(1.0, 0.25)]
    while pending:
        setting = pending.pop()
        counts[setting] = steps_needed(error, fast, setting, min([3000, *counts.values()]))
        if best is None or counts[setting] < counts[best]:
            best = stretch, ratio = setting
            near = [(stretch * 2, ratio), (stretch / 2, ratio)]
            near += [(stretch, ratio / 2), (stretch, ratio * 2)]
            pending = [s for s in near if s not in counts]
    steps = counts[best]
    if steps == math.inf:
        raise RuntimeError("no setting brings PyProximal within the tolerance")
    theirs = functools.partial(pdhg, pylops.aslinearoperator(astra.OpTomo(projector)), *best)
    theirs(1)
    label = f"PyProximal on ASTRA, tuned {best}: {steps} steps on `XRay`, scaled from {TIMED}"
    runs = {label: projected(theirs, steps, TIMED)} | our_runs(
        "`tomography`",
        lambda: imaging.tomography(b, XRay(shape, angles), weight),
        lambda x: error(x.astype(float)),
    )
    compare(f"Tomography, {n}×{n}, {views} angles, float32", runs, rounds)


def parallel_mri(n, coils, rounds, most=600, weight=0.005):
    import sigpy.mri

    shape, rng = (n, n), np.random.default_rng(0)
    maps = sigpy.mri.birdcage_maps((coils, n, n), dtype=np.complex64)
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(n)] * 2))
    mask = (rng.random(shape) < 0.8 * np.exp(-4 * radius)) | (radius < 0.05)
    image = imaging.shepp_logan(n) * np.exp(1j * np.linspace(0, 1, n))
    hiss = noise((*maps.shape, 2), 0.01) @ [1, 1j]
    kspace = (mask * (np.fft.fft2(maps * image, norm="ortho") + hiss)).astype(np.complex64)
    centred = sigpy.fft(np.fft.ifft2(kspace, norm="ortho"), axes=(1, 2)) * np.fft.fftshift(mask)

    def reconstruction(steps):
        np.random.seed(0)  # noqa: NPY002 (SigPy starts its power method from the global generator)
        weights = np.fft.fftshift(mask).astype(np.float32)
        return sigpy.mri.app.TotalVariationRecon(
            centred.astype(np.complex64), maps, weight, weights, max_iter=steps, show_pbar=False
        )

    def their_model():
        """SigPy's TV is anisotropic and periodic."""
        S = Sampling(np.broadcast_to(mask, maps.shape))
        A = as_operator(S @ Fourier(maps.shape, (1, 2)) @ Diagonal(maps, shape), norm=1.000001)
        D = Gradient(shape, boundary="circular")
        return split(SquaredL2(center=S @ kspace) @ A + weight * L1() @ D)

    def iterates(app):
        while True:
            app.alg.update()
            yield app.x

    def our_model():
        return imaging.parallel_mri(kspace, mask, maps, weight)

    error, app = error_function(their_model(), most), reconstruction(most)
    steps = first_within(iterates(app), error, most) or most

    def scaled():
        apps = []
        set_up = clocked(lambda: apps.append(reconstruction(TIMED)))
        return Seconds(set_up + clocked(apps[0].run) * steps / TIMED)

    if error(app.x) > TOLERANCE:
        print("\nSigPy is cut off short of the tolerance, so the next speed-ups are lower bounds.")
    runs = {
        f"SigPy: {steps} steps, scaled from {TIMED}, error {error(app.x):.0e}": scaled,
        **our_runs("SigPy's model as a sum", their_model, error),
        **our_runs("`parallel_mri`", our_model, error_function(our_model(), most)),
    }
    compare(f"Parallel MRI, {n}×{n}, {coils} coils, complex64", runs, rounds)


def main():
    parts = {
        "projection": (projection, (512, 180), (64, 20)),
        "tomography": (tomography, (256, 45), (32, 12)),
        "mri": (parallel_mri, (256, 8), (32, 4)),
    }
    parser = standard_parser(__doc__, rounds=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        part, sizes, toy = parts[name]
        with survivable(name):
            part(*toy if options.quick else sizes, options.rounds)


if __name__ == "__main__":
    main()
