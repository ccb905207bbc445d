"""`converged` means right, in awkward coordinates too. `benchmarks.contract` is the long form."""

import numpy as np
import pytest

from splitting import solve
from splitting.functions import L1
from tests.solving.near_ties import TIES, draw_near_tie
from tests.solving.paths import PATHS
from tests.solving.pictures import MODELS, draw_picture
from tests.solving.transformed import draw, outcome

each_precision = pytest.mark.parametrize("dtype", [np.float64, np.float32])

# From a start at 0 these have far to go, and in single precision they stall on the way.
SLOW = ("inpainting, offset", "constrained, offset", "opaque, offset")


def unconverged(cases, dtype, path):
    """Holds each verdict to the contract, and lists the runs with no settings that get none."""
    cases = [case for case in cases if case]
    runs = [(case, *outcome(case, dtype, path, max_iter=2000)) for case in cases]
    assert [(case.description, fault) for case, _, fault in runs if fault] == []
    assert {result.runner for _, result, _ in runs} == {"compiled" if path == "large" else "array"}
    return [case.description for case, r, _ in runs if not (r.converged or case.algorithm)]


def test_an_excursion_does_not_excuse_a_violation():
    """On this case the iterates pass 1e29 before they return."""
    assert outcome(draw(815, np.float64), np.float64)[1] is None


@pytest.mark.parametrize(
    ("seed", "dtype", "path"),
    [
        pytest.param(86, np.float32, "medium", id="an identity row in unlike units is no grid"),
        pytest.param(731, np.float32, "medium", id="a long row's rounding at a kink"),
        pytest.param(1114, np.float64, "small", id="an objective that underflows"),
        pytest.param(1469, np.float32, "large", id="a negative optimum below rounding"),
        pytest.param(1849, np.float32, "medium", id="an equation that holds to rounding"),
        pytest.param(1959, np.float32, "small", id="entries that vanish beside a large one"),
        pytest.param(2227, np.float32, "large", id="a kink that single precision rounds onto"),
        pytest.param(2684, np.float32, "medium", id="a long row's kink beside a constraint"),
        pytest.param(6161, np.float32, "large", id="a rounded gap that stands in for the guard"),
        pytest.param(6623, np.float32, "small", id="a zero that is bought with a violation"),
    ],
)
def test_rare_traps(seed, dtype, path):
    case = draw(seed, dtype, compiled=path == "large")
    assert outcome(case, dtype, path)[1] is None


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_objective_is_that_of_the_point_whose_entries_were_set_to_zero(dtype, rng):
    A = rng.standard_normal((30, 5)).astype(dtype)
    problem = L1() @ A
    result = solve(problem, x0=rng.standard_normal(5).astype(dtype))
    assert result.converged
    assert result.objective == problem(result.x) == 0


def test_a_long_row_with_a_small_weight_converges():
    case = draw(150, np.float64, compiled=True)
    result, fault = outcome(case, np.float64)
    assert (result.converged, fault) == (True, None)


def test_one_large_variable_in_single_precision():
    case = draw(62, np.float32)
    assert unconverged([case], np.float32, "small") == []
    assert outcome(case, np.float32, "medium")[1] is None


@each_precision
@pytest.mark.parametrize(("path", "seeds"), [("small", range(35)), ("medium", range(35, 56))])
def test_problems_from_the_catalogue(path, seeds, dtype):
    assert len(unconverged([draw(seed, dtype) for seed in seeds], dtype, path)) <= len(seeds) / 10


@each_precision
def test_matrices_on_the_compiled_runner(dtype):
    cases = [draw(seed, dtype, compiled=True) for seed in range(7)]
    assert unconverged(cases, dtype, "large") == []


@pytest.mark.parametrize("seed", [7071, 7511])
def test_single_precision_hides_no_wall_far_from_the_origin(seed):
    assert outcome(draw_picture(seed, np.float32, ridged=True), np.float32, "large")[1] is None


@each_precision
def test_pictures_with_a_ridge(dtype):
    cases = [draw_picture(seed, dtype, ridged=True) for seed in (2, 3, 5, 9, 14)]
    assert all(cases)
    assert unconverged(cases, dtype, "many") == []


@each_precision
@pytest.mark.parametrize("path", PATHS)
def test_pictures(path, dtype):
    """Each path gets every model, under other transformations than the last path."""
    first = len(MODELS) * list(PATHS).index(path)
    cases = [draw_picture(seed, dtype) for seed in range(first, first + len(MODELS))]
    assert all(cases)
    assert [name for name in unconverged(cases, dtype, path) if not name.startswith(SLOW)] == []


@pytest.mark.parametrize(("path", "dtype"), [("small", np.float32), ("many", np.float64)])
def test_near_ties(path, dtype):
    """Each tie from a cold start, and from its neighbour's solution."""
    cases = [draw_near_tie(seed, dtype) for seed in range(2 * len(TIES))]
    assert len(unconverged(cases, dtype, path)) <= len(cases) / 6
