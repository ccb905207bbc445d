"""A solve in single precision holds a few image-sized arrays, its verdict included."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.memory import LIMITS, rehearsed, traced_peak
from splitting import solve
from splitting.imaging import shepp_logan, tomography
from splitting.operators import XRay


@pytest.mark.parametrize("model", LIMITS)
def test_the_peak_is_within_its_limit(model):
    build, image = rehearsed(model, 512**2, rehearsal=192**2)
    result, traced = traced_peak(build)
    assert result.converged
    assert traced <= LIMITS[model] * image


def test_an_objective_that_falls_far_is_judged_in_as_little():
    """It may then be zero to rounding or unbounded, and the tests of that must not be dear."""
    A = XRay((8, 128, 128), np.linspace(0, np.pi, 24, endpoint=False))
    sinogram = np.float32(A @ np.broadcast_to(shepp_logan(128), A.in_shape))
    solve(tomography(sinogram, A, 0.1), tol=0.1)
    tracemalloc.start()
    result = solve(tomography(sinogram, A, 0.1), tol=1e-2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert peak <= LIMITS["CT stack"] * result.x.nbytes
