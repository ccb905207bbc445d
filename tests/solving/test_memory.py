"""A solve in single precision holds a few image-sized arrays, its verdict included."""

import pytest

from benchmarks.memory import LIMITS, peaks


@pytest.mark.parametrize("model", LIMITS)
def test_the_peak_is_within_its_limit(model):
    result, traced, _ = peaks(model, 512**2, rehearsal=192**2)
    assert result.converged
    assert traced <= LIMITS[model]
