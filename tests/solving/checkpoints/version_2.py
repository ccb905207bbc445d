"""The runs behind the files of format version 2, and the objectives at which they stopped.

The files were written by release 0.2.0: with it on the path, run this module on a folder.
"""

import sys

from splitting import Problem, solve
from splitting.algorithms import ADMM, PD3O, Halpern
from splitting.functions import L1, Box, LeastSquares, SquaredL2
from splitting.imaging import denoising
from tests.solving.checkpoints.version_1 import RAMP, UNEVEN, A, B, LogCosh

OBJECTIVES = {
    "plain": 45.13487082663394,
    "backtracking": 3.591414663305949,
    "handed-over": 3.402825614511812,
    "admm": 2.3314719882063084,
    "pd3o": 1.889544040209755,
}


def runs():
    """For each file's name, its problem, the algorithm that was asked for, and the steps taken."""
    return {
        "plain": (denoising(RAMP, 1.0), None, 21),
        "backtracking": (Problem(SquaredL2() / 50, E=LogCosh()), None, 5),
        "handed-over": (Problem(L1() / 4, L1(center=B), UNEVEN), None, 150),
        "admm": (Problem(L1() / 4, L1(center=B), A), Halpern(ADMM()), 21),
        "pd3o": (Problem(Box(0, 1), L1() / 4, A[:4], LeastSquares(A, B)), PD3O(), 5),
    }


if __name__ == "__main__":
    for name, (problem, algorithm, steps) in runs().items():
        path = f"{sys.argv[1]}/version-2-{name}.npz"
        result = solve(problem, algorithm, tol=0, max_iter=steps, checkpoint=path)
        print(f'"{name}": {result.objective!r},  # {result.algorithm}')
