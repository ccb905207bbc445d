"""`converged` means right, in awkward coordinates too. `benchmarks.contract` is the long form."""

import numpy as np
import pytest

from tests.solving.transformed import TRANSFORMATIONS, draw, outcome

SEEDS_EACH = 8


def test_an_excursion_does_not_excuse_a_violation():
    """On this case the iterates pass 1e29 before they return."""
    assert outcome(draw(815, np.float64), np.float64)[1] is None


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("kind", TRANSFORMATIONS)
def test_no_verdict_is_wrong_and_most_problems_get_one(kind, dtype):
    stride = len(TRANSFORMATIONS)
    seeds = range(TRANSFORMATIONS.index(kind), SEEDS_EACH * stride, stride)
    cases = {seed: case for seed in seeds if (case := draw(seed, dtype))}
    outcomes = {seed: outcome(case, dtype, max_iter=1000) for seed, case in cases.items()}
    assert {seed: fault for seed, (_, fault) in outcomes.items() if fault} == {}
    assert sum(result.converged for result, _ in outcomes.values()) >= len(cases) / 2 > 0
