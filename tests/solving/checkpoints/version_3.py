"""The runs behind the files of format version 3.

The files were written by release 0.3.0: with it on the path, run this module on a folder.
"""

import sys
import warnings

import numpy as np

from splitting import Problem, solve
from splitting.algorithms import SPDHG
from splitting.functions import L1
from splitting.imaging import deblurring, denoising, shepp_logan, tomography
from splitting.operators import XRay
from tests.solving.checkpoints.version_1 import RAMP, UNEVEN, B
from tests.solving.paths import taking

OBJECTIVES = {
    "plain": 45.13487082663394,
    "handed-over": 3.4028449350890915,
    "in-single": 1.6710111794955445,
    "nested": 1.4835957878384232,
    "subsets": 1.596005452349905,
}


def runs():
    """For each file's name: its problem, the algorithm asked for, the steps, and the path."""
    head, scanner = shepp_logan(12), XRay((12, 12), np.arange(8) * np.pi / 8)
    blurred = deblurring(head, np.outer(*[np.hanning(9)] * 2) / 16, 0.05, boundary="reflect")
    return {
        "plain": (denoising(RAMP, 1.0), None, 21, "small"),
        "handed-over": (Problem(L1() / 4, L1(center=B), UNEVEN), None, 100, "small"),
        "in-single": (denoising(head, 0.1, model="tv-l1"), None, 25, "large"),
        "nested": (blurred, None, 6, "large"),
        "subsets": (tomography(scanner @ head, scanner, 0.1), SPDHG(subsets=4), 7, "small"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, (problem, algorithm, steps, way) in runs().items():
        path = f"{sys.argv[1]}/version-3-{name}.npz"
        with taking(way):
            result = solve(problem, algorithm, tol=1e-9, max_iter=steps, checkpoint=path)
        print(f'"{name}": {result.objective!r},  # {result.algorithm}')
