"""Runs that stopped in each kind of phase, and where release 0.2.0 took them from there.

The files were written by release 0.2.0: with it on the path, run this module on a folder.
"""

import shutil
import sys
import tempfile

import numpy as np

from splitting import Problem, solve
from splitting.functions import L1, Denoiser, LeastSquares
from splitting.imaging import deblurring, denoising, pet
from tests.solving.checkpoints.version_1 import RAMP, UNEVEN, A, B

FURTHER = 40
NORMS = {
    "before-the-review": (
        1.0928242222965547,
        1.0582951762264472,
        "Halpern(Preconditioned(PDPS()), pull=0.5)",
    ),
    "awaiting-admm": (
        1.0616864070829917,
        1.0587627525021488,
        "Halpern(Preconditioned(ADMM()), pull=0.5)",
    ),
    "admm-in-double": (
        1.0585744380950928,
        1.0585753917694092,
        "Halpern(Preconditioned(ADMM()), pull=0.5)",
    ),
    "accelerated": (16.75222036604749, 16.585797863800448, "PDPS(AcceleratedSteps(tau=10000))"),
    "awaiting-restarts": (16.582789889157667, 16.582783305189782, "Halpern(PDPS(), pull=0.5)"),
    "after-acceleration": (16.582783304277093, 16.58278330520102, "Halpern(PDPS(), pull=0.5)"),
    "fista": (0.8686363014376174, 0.850623532619015, "Restarted(Preconditioned(FISTA()))"),
    "transform-prox": (21.408123267694954, 21.409171016416117, "Halpern(PDPS(), pull=0.5)"),
    "stack": (1.8372901207059162, 1.8984788101577859, "Halpern(Preconditioned(ADMM()), pull=0.5)"),
    "fixed-point": (0.5497323237451508, 0.8386335369610579, "ADMM()"),
}
"""For each file, ‖x‖ when it was written and `FURTHER` steps later, and the method by then."""


def runs():
    """For each file's name, its problem and the steps taken."""
    median = Problem(L1() / 4, L1(center=B), UNEVEN)
    single = Problem(L1() / 4, L1(center=np.float32(B)), np.float32(UNEVEN))
    shrink = Denoiser(lambda x, strength: x / (1 + strength**2))
    return {
        "before-the-review": (median, 10),
        "awaiting-admm": (median, 40),
        "admm-in-double": (single, 100),
        "accelerated": (denoising(RAMP, 1.0), 10),
        "awaiting-restarts": (denoising(RAMP, 1.0), 980),
        "after-acceleration": (denoising(RAMP, 1.0), 1010),
        "fista": (Problem(L1() / 4, E=LeastSquares(UNEVEN, B)), 9),
        "transform-prox": (deblurring(RAMP, np.full((2, 2), 0.25), 0.1), 30),
        "stack": (pet(np.arange(22.0) % 5, (4, 4), 0.5, background=1), 15),
        "fixed-point": (Problem(shrink, L1() / 9, E=LeastSquares(A, B)), 6),
    }


if __name__ == "__main__":
    from splitting._solving import _choice

    for name, (problem, steps) in runs().items():
        # Only large problems are accelerated, and their files would be large too.
        _choice.LARGE = 1 if "accelerat" in name or "restarts" in name else 40_000
        path = f"{sys.argv[1]}/version-2-{name}.npz"
        first = solve(problem, tol=0, max_iter=steps, checkpoint=path)
        copy = shutil.copy(path, tempfile.mkdtemp())
        later = solve(problem, tol=0, max_iter=steps + FURTHER, checkpoint=copy, resume=True)
        norms = (float(np.linalg.norm(result.x)) for result in (first, later))
        print(f'"{name}": {(*norms, repr(later.algorithm))!r},')
