"""The runs behind the files of format version 1, one for each kind of algorithm.

The files were written by release 0.1.0: with it on the path, run this script on a folder.
"""

import sys

import numpy as np

from splitting import Problem, solve
from splitting.algorithms import ICPDPS, PDPS, Restarted
from splitting.functions import L1, Hinge, LeastSquares, ProxFunction, SquaredL2
from splitting.imaging import denoising, pet
from splitting.operators import FromCallables
from splitting.steprules import ConstantSteps, InertialSteps

STEPS = 21
RAMP = np.arange(30.0).reshape(5, 6) % 7
A, B = np.sin(np.arange(40.0) ** 2).reshape(8, 5), np.cos(np.arange(8.0) ** 2)
UNEVEN = A * [1, 30, 0.1, 5, 1]


class LogCosh(ProxFunction):
    """Σ log cosh(x − RAMP), whose smoothness is not stated."""

    shape = RAMP.shape

    def __call__(self, x):
        return float(np.sum(np.logaddexp(x - RAMP, RAMP - x) - np.log(2)))

    def prox(self, x, step):
        low, high = x - step, x + step
        for _ in range(60):
            middle = (low + high) / 2
            is_above = middle + step * self.gradient(middle) > x
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return middle

    def gradient(self, x):
        return np.tanh(x - RAMP)


def matrix_free(M):
    return FromCallables(lambda x: M @ x, lambda y: M.T @ y, M.shape[1], M.shape[0])


def runs():
    """For each file's name, its problem and the algorithm that was asked for."""
    return {
        "plain": (denoising(RAMP, 1.0), None),
        "single": (denoising(RAMP.astype(np.float32), 1.0), None),
        "complex": (denoising(RAMP + 1j * RAMP[::-1], 1.0), None),
        "preconditioned": (Problem(SquaredL2(), Hinge(), UNEVEN), None),
        "fista": (Problem(L1() / 4, E=LeastSquares(matrix_free(A), B)), None),
        "preconditioned-fista": (Problem(L1() / 4, E=LeastSquares(UNEVEN, B)), None),
        "backtracking": (Problem(SquaredL2() / 50, E=LogCosh()), None),
        "backtracking-pdps": (Problem(SquaredL2() / 50, L1() / 4, E=LogCosh()), None),
        "tgv": (denoising(RAMP, 1.0, model="tgv"), None),
        "pet": (pet(np.arange(22.0) % 5, (4, 4), 0.5, background=1), None),
        "iterative-prox": (Problem(LeastSquares(matrix_free(A), B), L1() / 4), None),
        "named": (denoising(RAMP, 1.0), PDPS(ConstantSteps(tau=0.25, sigma=0.45))),
        "named-restarted": (denoising(RAMP, 1.0), Restarted(ICPDPS(InertialSteps(epsilon=0.5)))),
    }


if __name__ == "__main__":
    for name, (problem, algorithm) in runs().items():
        path = f"{sys.argv[1]}/version-1-{name}.npz"
        print(name, solve(problem, algorithm, tol=0, max_iter=STEPS, checkpoint=path).algorithm)
