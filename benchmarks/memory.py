"""The peak memory of a solve in single precision, in image-sized arrays, at two sizes.

Run `python -m benchmarks.memory`. Each solve has a process of its own. Numba's allocations escape
tracemalloc, so the resident memory is given too, where Linux reports it.
"""

import functools
import math
import multiprocessing
import os
import re
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.common import bell, heading, row, standard_parser
from splitting import imaging, solve
from splitting.operators import XRay

LIMITS = {"TV-L1": 16, "inpainting": 16, "deblurring": 24, "CT stack": 24, "TGV": 40}
SLICE = 64
PROCESS = Path("/proc/self")


def posed(model, pixels):
    """What builds the problem, and the shape of its image."""
    side = math.isqrt(pixels)
    shape = (pixels // SLICE**2, SLICE, SLICE) if model == "CT stack" else (side, side)
    clean, rng = np.broadcast_to(imaging.shepp_logan(shape[-2:]), shape), np.random.default_rng(0)

    def noisy(values):
        return np.float32(values + 0.05 * rng.standard_normal(values.shape))

    def scanner():
        return XRay(shape, np.linspace(0, np.pi, 30, endpoint=False), 3 * SLICE // 2)

    match model:
        case "TV-L1":
            build, data = lambda z: imaging.denoising(z, 0.7, model="tv-l1"), [noisy(clean)]
        case "inpainting":
            build = lambda z, known: imaging.inpainting(z, known, 0.05)  # noqa: E731
            data = [noisy(clean), rng.random(shape) < 0.5]
        case "deblurring":
            build, data = lambda z: imaging.deblurring(z, np.float32(bell()), 0.02), [noisy(clean)]
        case "CT stack":
            build, data = (
                lambda z: imaging.tomography(z, scanner(), 0.5),
                [noisy(scanner() @ clean)],
            )
        case "TGV":
            build, data = lambda z: imaging.denoising(z, 0.05, model="tgv"), [noisy(clean)]
    return functools.partial(build, *data), shape


def rehearsed(model, pixels, rehearsal):
    """What builds the problem, and an image's bytes. The compiler's memory is not the solve's."""
    solve(posed(model, rehearsal)[0]())
    build, shape = posed(model, pixels)
    return build, 4 * math.prod(shape)


def traced_peak(build):
    """The result, and the peak in bytes. The problem's building is included."""
    tracemalloc.start()
    try:
        return solve(build()), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def resident_peak(build):
    """In a solve that is not traced, since the tracer's own tables are resident too."""
    before = reset_resident_peak()
    solve(build())
    return resident("VmHWM") - before


def reset_resident_peak():
    """The bytes that are resident now, at which the peak begins anew."""
    if not math.isnan(now := resident("VmRSS")):
        (PROCESS / "clear_refs").write_text("5")
    return now


def resident(field):
    if not os.access(PROCESS / "clear_refs", os.W_OK):
        return math.nan
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", (PROCESS / "status").read_text())[1])


def _cells(model, pixels):
    build, image = rehearsed(model, pixels, 256**2)
    untraced = resident_peak(build)
    result, traced = traced_peak(build)
    return result.iterations, result.status, traced / image, untraced / image


def main():
    options = standard_parser(__doc__).parse_args()
    # Otherwise glibc keeps freed arrays resident, and a new one may hide in their place.
    os.environ["MALLOC_MMAP_THRESHOLD_"] = str(1 << 16)
    columns = "Problem", "Pixels", "Steps", "Status", "Traced", "Resident", "Limit"
    heading("Peak memory in image-sized arrays, float32, beside the user's data", *columns)
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for model, limit in LIMITS.items():
            for pixels in [256**2] if options.quick else [512**2, 10 * 512**2]:
                row(model, f"{pixels:,}", *pool.submit(_cells, model, pixels).result(), limit)


if __name__ == "__main__":
    main()
