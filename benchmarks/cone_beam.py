"""`ConeBeam` against RTK's matched pair of Joseph projectors, and a large reconstruction.

    python -m benchmarks.cone_beam [--quick] [--only projection tomography]

RTK is the package `itk-rtk`. Both sides use all cores and single precision. The reconstruction
runs in a process of its own, so that the peak of its memory is not another run's.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.common import heading, row, standard_parser, survivable
from benchmarks.timing import Sample, interleaved
from splitting import imaging, solve
from splitting.operators import ConeBeam

SOURCE, DETECTOR = 3.0, 1.5  # distances from the axis, in sides of the volume


def scanner(n, views):
    angles, detectors = np.arange(views) * 2 * np.pi / views, (3 * n // 2,) * 2
    distances = {"source_distance": SOURCE * n, "detector_distance": DETECTOR * n}
    return ConeBeam((n, n, n), angles, detectors, **distances)


def head(n):
    """The head phantom in slices that shrink toward both ends."""
    volume = np.zeros((n, n, n), np.float32)
    for plane, z in zip(volume, np.linspace(-1.1, 1.1, n), strict=True):
        margin = round(n / 2 * (1 - max(1 - z * z, 0) ** 0.5))
        if 2 * margin < n:
            inside = slice(margin, n - margin)
            plane[inside, inside] = imaging.shepp_logan(n - 2 * margin)
    return volume


def rtk_pair(A, volume):
    """RTK's A and A* for the same scanner. It turns about its y, and has its source on its z."""
    import itk
    from itk import RTK as rtk

    n, (rows, views, columns) = len(volume), A.out_shape
    geometry, kind = rtk.ThreeDCircularProjectionGeometry.New(), itk.Image[itk.F, 3]
    for angle in A.angles:
        geometry.AddProjection(SOURCE * n, (SOURCE + DETECTOR) * n, -float(np.rad2deg(angle)))

    def centred(array):
        image = itk.image_from_array(np.ascontiguousarray(array, np.float32))
        image.SetOrigin([(1 - length) / 2 for length in array.shape[::-1]])
        return image

    def run(projector, shape, source):
        step = projector[kind, kind].New()
        step.SetInput(0, centred(np.zeros(shape, np.float32)))
        step.SetInput(1, source)
        step.SetGeometry(geometry)
        step.Update()
        return step.GetOutput()

    theirs = centred(volume.swapaxes(0, 1)[::-1])

    def forward():
        return run(rtk.JosephForwardProjectionImageFilter, (views, rows, columns), theirs)

    projections = forward()
    sinogram = itk.array_from_image(projections).swapaxes(0, 1)
    return (
        forward,
        lambda: run(rtk.JosephBackProjectionImageFilter, volume.shape, projections),
        sinogram,
    )


def projection(n, views, rounds):
    A, volume = scanner(n, views), head(n)
    forward, backward, theirs = rtk_pair(A, volume)
    ours = A @ volume
    difference = np.linalg.norm(theirs - ours) / np.linalg.norm(ours)
    assert difference < 0.01, difference
    runs = forward, backward, lambda: A.apply(volume), lambda: A.adjoint(ours)
    interleaved(*runs, rounds=1)
    times = interleaved(*runs, rounds=rounds)
    rtk, own = (
        Sample(map(sum, zip(a.values, b.values, strict=True))) for a, b in (times[:2], times[2:])
    )
    title = f"{n}³, {views} views of {A.detectors}; the sinograms differ by {difference:.1e}"
    heading(f"{title}; {rounds} rounds", "Seconds", "RTK", "`ConeBeam`", "Speed-up")
    for name, peer, seconds in ("A", *times[::2]), ("A*", *times[1::2]), ("Both", rtk, own):
        row(name, peer, seconds, peer / seconds)


def reconstruction(n, views, tol):
    """The cells of a row."""
    A, truth = scanner(n, views), head(n)
    sinogram = A @ truth + np.random.default_rng(0).standard_normal(A.out_shape, np.float32) / 2
    start = time.perf_counter()
    result = solve(imaging.tomography(sinogram, A, n / 80), tol=tol)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    error = float(np.linalg.norm(result.x - truth) / np.linalg.norm(truth))
    return result.status.name, result.iterations, seconds, gigabytes, error


def tomography(n, views, tol):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        process.submit(reconstruction, min(n, 32), views, 1e-2).result()  # loads compiled code
        cells = process.submit(reconstruction, n, views, tol).result()
    title = f"`tomography` of {n}³ from {views} views, `tol={tol:g}`"
    heading(title, "Status", "Steps", "Seconds", "Peak GB", "Error")
    row(*cells)


def main():
    parser = standard_parser(__doc__, rounds=3)
    parser.add_argument("--only", nargs="+", choices=["projection", "tomography"])
    parser.add_argument("--tol", type=float, default=1e-4)
    options = parser.parse_args()
    # The child process inherits its parent's peak of memory, so it goes before RTK is loaded.
    if "tomography" in (options.only or ["tomography"]):
        with survivable("tomography"):
            tomography(*(16, 12) if options.quick else (256, 90), options.tol)
    if "projection" in (options.only or ["projection"]):
        with survivable("projection"):
            projection(*(32, 12) if options.quick else (128, 90), options.rounds)


if __name__ == "__main__":
    main()
