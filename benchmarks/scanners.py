"""X-ray CT against ASTRA and PyProximal, and parallel MRI against SigPy.

    python -m benchmarks.scanners [--quick]

Each side is first run to find the steps that it needs for a relative objective error of 1e-4, and
is then timed for that many steps, with its set-up. Compiled code is loaded beforehand.
"""

import argparse
import itertools
import statistics
import time

import astra
import numpy as np
import pylops
import pyproximal
import sigpy
import sigpy.mri

from benchmarks.common import heading, noise, row
from splitting import imaging, iterate, solve, split
from splitting.functions import L1, SquaredL2
from splitting.operators import Diagonal, Fourier, Gradient, Sampling, XRay, as_operator

ERROR = 1e-4
ROUNDS = 5


class Reached(Exception):
    """Ends a peer's run from its callback."""


def compare(title, runs):
    """A table of the runs, each against the first. A run may return its own seconds."""

    def timed(run):
        start = time.perf_counter()
        result = run()
        return result if isinstance(result, float) else time.perf_counter() - start

    for run in list(runs.values())[1:]:
        run()
    rounds = [[timed(run) for run in runs.values()] for _ in range(ROUNDS)]
    times = dict(zip(runs, zip(*rounds, strict=True), strict=True))
    peer = statistics.median(next(iter(times.values())))
    heading(title, "Run", "Median, s", "Least to most, s", "Speed-up")
    for name, taken in times.items():
        median = statistics.median(taken)
        row(name, median, f"{min(taken):.3g} to {max(taken):.3g}", peer / median)


def minimum(problem):
    return problem.objective(solve(problem, tol=0, max_iter=800).x)


def fewest_steps(name, build, least):
    """A run of as many steps as reach the error."""
    problem = build()
    steps = next(
        s.iteration for s in iterate(problem) if problem.objective(s.x) <= least * (1 + ERROR)
    )
    return {f"{name}, {steps} steps": lambda: solve(build(), tol=0, max_iter=steps)}


def our_runs(name, build):
    """`fewest_steps`, and a run that has to find out itself when to stop."""
    problem = build()
    least, stopped = minimum(problem), solve(problem, tol=ERROR)
    error = problem.objective(stopped.x) / least - 1
    label = f"{name}, `tol={ERROR:g}`: {stopped.iterations} steps, error {error:.0e}"
    return {**fewest_steps(name, build, least), label: lambda: solve(build(), tol=ERROR)}


def astra_projector(A):
    """ASTRA's CPU projector by Joseph's method, for the scanner of an `XRay`."""
    rays = astra.create_proj_geom("parallel", 1.0, A.detectors, A.angles)
    return astra.create_projector("linear", rays, astra.create_vol_geom(*A.in_shape))


def projection(n, views):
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
    compare(f"A and A*, {n}×{n}, {views} angles; the sinograms differ by {difference:.1e}", runs)


def tomography(n, views):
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

    def steps_needed(problem, least, operator, setting, most):
        counter = itertools.count(1)

        def look(x):
            step = next(counter)
            if step % 5 == 0 and problem.objective(x.reshape(shape)) <= least * (1 + ERROR):
                raise Reached(step)

        try:
            pdhg(operator, *setting, most, look)
        except Reached as reached:
            return reached.args[0]
        return most + 1

    def with_minimum(operator):
        problem = imaging.tomography(b.astype(float), operator, weight, shape=shape)
        return problem, minimum(problem)

    # The two projectors all but agree, so the peer's steps are tuned on the faster one.
    ours, fewest, best = with_minimum(A), 1000, None
    for setting in itertools.product([1.0, 0.5], [0.25, 0.12, 0.5, 0.06, 1.0, 0.03, 2.0]):
        steps = steps_needed(*ours, pylops.aslinearoperator(A.to_pylops()), setting, fewest)
        if steps <= fewest:
            fewest, best = steps, setting
    theirs = pylops.aslinearoperator(astra.OpTomo(projector))
    matrix = astra.matrix.get(astra.projector.matrix(projector)).astype(float)
    steps = steps_needed(*with_minimum(matrix), theirs, best, 2 * fewest)
    assert steps <= 2 * fewest
    runs = {
        f"PyProximal on ASTRA, tuned {best}, {steps} steps": lambda: pdhg(theirs, *best, steps),
        **our_runs("`tomography`", lambda: imaging.tomography(b, XRay(shape, angles), weight)),
    }
    compare(f"Tomography, {n}×{n}, {views} angles, float32", runs)


def parallel_mri(n, coils, most=800, weight=0.005):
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

    problem, app = their_model(), reconstruction(most)
    least, error = minimum(problem), np.inf
    while error > ERROR and not app.alg.done():
        for _ in range(10):
            app.alg.update()
        error = problem.objective(app.x) / least - 1
    steps = app.alg.iter

    def extrapolated():
        """SigPy's steps all cost the same, and five whole runs would take minutes."""
        start = time.perf_counter()
        short = reconstruction(30)
        ready = time.perf_counter()
        short.run()
        return ready - start + (time.perf_counter() - ready) * steps / 30

    runs = {
        f"SigPy, {steps} steps (timed on 30), error {error:.0e}": extrapolated,
        **fewest_steps("SigPy's model as a sum", their_model, least),
        **our_runs("`parallel_mri`", lambda: imaging.parallel_mri(kspace, mask, maps, weight)),
    }
    compare(f"Parallel MRI, {n}×{n}, {coils} coils, complex64", runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="toy sizes, to see that it runs")
    quick = parser.parse_args().quick
    projection(*(64, 20) if quick else (512, 180))
    tomography(*(32, 12) if quick else (256, 45))
    parallel_mri(*(32, 4) if quick else (256, 8))


if __name__ == "__main__":
    main()
