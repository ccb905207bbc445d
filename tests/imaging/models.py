"""The imaging models written out for CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

from splitting import solve

SHAPE = (8, 6)


def matrix(function, shape):
    basis = np.eye(math.prod(shape)).reshape(-1, *shape)
    return np.array([function(e).ravel() for e in basis]).T


def differences(shape):
    def along(axis):
        return matrix(lambda e: np.diff(e, axis=axis, append=e.take([-1], axis)), shape)

    return [scipy.sparse.csr_array(along(axis)) for axis in range(len(shape))]


def lengths(components):
    return cp.norm(cp.vstack(components), 2, axis=0)


def slopes(channels, shape):
    return lengths([D @ x for x in channels for D in differences(shape)])


def tgv(channels, shape):
    D1, D2 = differences(shape)
    first, second = [], []
    for x in channels:
        v, w = cp.Variable(x.size), cp.Variable(x.size)
        first += [D1 @ x - v, D2 @ x - w]
        second += [D1 @ v, D2 @ w, (D2 @ v + D1 @ w) / 2, (D2 @ v + D1 @ w) / 2]
    return cp.sum(lengths(first)) + 2 * cp.sum(lengths(second))


def regularizer(model, channels, shape):
    return tgv(channels, shape) if model == "tgv" else cp.sum(slopes(channels, shape))


def assert_solves(problem, objective):
    """Returns the image that `solve` finds, once its objective is CVXPY's minimum."""
    minimum = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    result = solve(problem)
    assert result.converged
    assert problem.objective(result.x) == pytest.approx(minimum, rel=1e-3)
    return result.x[0] if isinstance(result.x, tuple) else result.x


def noisy(rng, shape=SHAPE, channels=1):
    """An edge on a ramp, with the channels first."""
    ramp = np.indices(shape).sum(axis=0) / sum(shape)
    return ramp + (ramp > 0.4) + 0.1 * rng.standard_normal((channels, *shape))
