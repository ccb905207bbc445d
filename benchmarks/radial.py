"""Radial MRI with eight coils, against SigPy's own reconstruction.

    python -m benchmarks.radial [--quick]

Each side is first run to find the steps that it needs for a relative objective error of 1e-4, and
is then timed for that many steps, with its set-up. SigPy's non-uniform FFT is coarser than that
tolerance, so its error is that of the objective under its own transform.
"""

import numpy as np

from benchmarks.accuracy import TOLERANCE, error_function, first_within, quietly
from benchmarks.common import noise, standard_parser, survivable
from benchmarks.scanners import TIMED, compare, our_runs
from benchmarks.timing import projected
from splitting import imaging, split
from splitting.functions import L1, SquaredL2
from splitting.operators import NUFFT, Diagonal, Gradient, as_operator

WEIGHT = 0.005
REFERENCE_STEPS = 300


def radial(n, coils, most, rounds):
    import sigpy.mri

    shape = n, n
    coordinates = sigpy.mri.radial((n // 4, 2 * n, 2), shape, golden=True).astype(np.float32)
    points = coordinates / n
    maps = sigpy.mri.birdcage_maps((coils, n, n), dtype=np.complex64)
    image, F = imaging.shepp_logan(n) * np.exp(1j * np.linspace(0, 1, n)), NUFFT(shape, points)
    hiss = noise((coils, *F.out_shape, 2), 0.01) @ [1, 1j]
    samples = (np.stack([F @ (s * image) for s in maps]) + hiss).astype(np.complex64)
    D = Gradient(shape, boundary="circular")  # SigPy's TV is anisotropic and periodic

    def reconstruction(steps):
        np.random.seed(0)  # noqa: NPY002 (SigPy starts its power method from the global generator)
        options = {"coord": coordinates, "max_iter": steps, "show_pbar": False}
        return sigpy.mri.app.TotalVariationRecon(samples, maps, WEIGHT, **options)

    def their_model():
        return imaging.noncartesian_mri(samples, points, maps, WEIGHT, transform=D)

    def our_model():
        return imaging.noncartesian_mri(samples, points, maps, WEIGHT)

    app = reconstruction(most)
    root = np.broadcast_to(F.sampling_density() ** 0.5, samples.shape).astype(np.float32)
    A = Diagonal(1 / root) @ as_operator(app.A)
    theirs = split(SquaredL2(center=samples / root, weight=root**2) @ A + WEIGHT * L1() @ D)
    optimum = theirs.objective(quietly(theirs, tol=TOLERANCE / 100, max_iter=REFERENCE_STEPS).x)

    def error(x):
        return theirs.objective(x) / optimum - 1

    steps = first_within((app.alg.update() or app.x for _ in range(most)), error, most) or most
    bound = "" if error(app.x) <= TOLERANCE else ", cut off, so the speed-ups are lower bounds"
    label = f"SigPy: {steps} steps, scaled from {TIMED}, error {error(app.x):.0e}{bound}"
    runs = {label: projected(lambda count: reconstruction(count).run(), steps, TIMED)}
    for name, model in ("on SigPy's model", their_model), ("on its own", our_model):
        name = f"`noncartesian_mri` {name}"
        runs |= our_runs(name, model, error_function(model(), REFERENCE_STEPS))
    compare(f"Radial MRI, {n}×{n}, {n // 4} spokes, {coils} coils, complex64", runs, rounds)


def main():
    parser = standard_parser(__doc__, rounds=3)
    parser.add_argument("--most", type=int, default=1500, help="the limit on SigPy's steps")
    options = parser.parse_args()
    with survivable("radial"):
        radial(*(24, 2) if options.quick else (256, 8), options.most, options.rounds)


if __name__ == "__main__":
    main()
