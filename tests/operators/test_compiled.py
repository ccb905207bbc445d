"""Stencils that wrap around, reflect or come from a product give the array runner's iterates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import Problem, solve
from splitting.functions import L1, SquaredL2
from splitting.operators import Convolution, Gradient

SHAPE = (21, 34)
D = Gradient(SHAPE)
LOCAL = {
    "circular gradient": Gradient(SHAPE, boundary="circular"),
    "circular filter": Convolution([1, -3, 2], SHAPE, axes=0),
    "reflected filter": Convolution([1, 2, -4, 0.5], SHAPE, axes=1, boundary="reflect"),
    "laplacian": D.H @ D,
}


@pytest.mark.parametrize("name", LOCAL)
def test_the_runners_agree(name, rng):
    problem = Problem(SquaredL2(center=rng.random(SHAPE)), 0.1 * L1(), LOCAL[name])
    array, compiled = (
        solve(problem, tol=0, max_iter=25, runner=runner) for runner in ("array", "compiled")
    )
    assert compiled.runner == "compiled"
    assert np.ptp(array.y) > 0.1
    assert_allclose(compiled.x, array.x, atol=1e-11)
    assert_allclose(compiled.y, array.y, atol=1e-11)
