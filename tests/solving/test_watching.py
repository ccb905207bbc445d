"""Neither watching a run nor breaking it off changes it."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from splitting import Problem, Status, imaging, solve
from splitting.functions import L1, Denoiser, LeastSquares, Linear, NonNegative, Point
from splitting.stopping import Distance, Gap, Residual, TimeLimit, When
from tests.solving.paths import has_single_digits, taking
from tests.solving.pictures import BLUR, SHAPE

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")

normal = np.random.default_rng(0).standard_normal
IMAGE = imaging.shepp_logan(SHAPE) + 0.1 * normal(SHAPE)
A, B = normal((30, 8)), normal(30)
UNEVEN = np.c_[2000 + A, np.ones(30)]
PICTURES = {
    "tv": imaging.denoising(IMAGE, 0.2),
    "tv-l1": imaging.denoising(IMAGE, 0.7, model="tv-l1"),
    "deblurring": imaging.deblurring(IMAGE, BLUR, 0.05),
}


def spoil(state):
    state.x[...] = state.y[...] = np.nan


WATCHERS = {
    "a callback": {"callback": spoil},
    "a criterion": {"stop": When(spoil) | Distance(np.ones(SHAPE), 1e-9)},
    "a time limit": {"stop": TimeLimit(1e6)},
    "a progress bar": {"progress": True},
    "a checkpoint": {"checkpoint": "run.npz", "checkpoint_every": 37},
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same_run(found, expected):
    assert (found.status, found.iterations) == (expected.status, expected.iterations)
    assert found.algorithm == expected.algorithm
    assert_array_equal(found.x, expected.x)
    assert_array_equal(found.y, expected.y)


@pytest.mark.parametrize("watcher", WATCHERS)
@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("path", ["small", "large"])
def test_a_watched_run_is_the_same_bit_for_bit(path, name, watcher):
    with taking(path):
        alone = solve(PICTURES[name], tol=1e-6, max_iter=400)
        watched = solve(PICTURES[name], tol=1e-6, max_iter=400, **WATCHERS[watcher])
    assert_same_run(watched, alone)
    assert [r.objective for r in watched.history] == [r.objective for r in alone.history]


@pytest.mark.parametrize("watcher", ["a callback", "a progress bar", "a checkpoint"])
def test_so_is_a_run_of_given_length(watcher):
    with taking("large"):
        alone = solve(PICTURES["tv"], tol=0, max_iter=30)
        assert_same_run(solve(PICTURES["tv"], tol=0, max_iter=30, **WATCHERS[watcher]), alone)


STARTS = {
    "nothing": {},
    "an array": {"x0": IMAGE},
    "a result": {"x0": solve(PICTURES["tv"], tol=0, max_iter=2)},
    "a gap": {"stop": Gap(1e-6), "tol": None},
    "the residuals": {"stop": Residual(1e-6), "tol": None},
}


@pytest.mark.parametrize("given", WATCHERS | STARTS)
@pytest.mark.parametrize("name", PICTURES)
def test_a_large_run_starts_in_single_precision_whatever_is_given(name, given):
    options = {"tol": 1e-6, "max_iter": 5} | (WATCHERS | STARTS)[given]
    with taking("large"):
        result = solve(PICTURES[name], **options)
    assert (result.runner, result.iterations) == ("compiled", 5)
    assert has_single_digits(result.x)


def test_but_it_ends_in_double_and_data_with_an_offset_never_leave_it():
    with taking("large"):
        assert not has_single_digits(solve(PICTURES["tv"], tol=1e-7).x)
        assert not has_single_digits(solve(imaging.denoising(1e4 + IMAGE, 0.2), max_iter=5).x)


def median(dtype):
    return Problem(L1(weight=dtype([0.1] * 8 + [0])), L1(dtype(B)), dtype(UNEVEN))


def unbounded():
    """The first variable runs away, and the others are slow to meet their equations."""
    rows = np.c_[np.zeros(30), np.tri(30) @ np.tri(30)]
    return Problem(NonNegative() + Linear(-np.eye(31)[0]), Point(rows @ np.r_[0, abs(B)]), rows)


def is_single(header):
    return header["dtypes"][0][0] == "float32"


def uses(name):
    return lambda header: name in header["algorithm"]


SHRINKING = Problem(Denoiser(lambda x, s: x / (1 + s**2)), L1() / 9, E=LeastSquares(A, B))
STIFF = imaging.denoising(IMAGE, 0.5)
FAR = imaging.inpainting(np.float32(1e4 + IMAGE), IMAGE < 0.2, 0.05)

# The path, the problem, the tolerance, and how a checkpoint's header shows the phase.
PHASES = {
    "the start in single": ("large", PICTURES["tv-l1"], 1e-7, is_single),
    "double after single": ("large", PICTURES["tv-l1"], 1e-7, lambda h: not is_single(h)),
    "acceleration": ("large", STIFF, 1e-10, uses("Accelerated")),
    "restarts after acceleration": ("large", STIFF, 1e-10, uses("Halpern")),
    "single data in double": ("large", FAR, 1e-4, lambda h: not is_single(h)),
    "before the review": ("small", median(np.float64), 1e-9, lambda h: h["open"]),
    "awaiting ADMM": ("small", median(np.float64), 1e-9, lambda h: h["successor"]),
    "ADMM": ("small", median(np.float64), 1e-9, uses("ADMM")),
    "ADMM on single data": ("small", median(np.float32), 1e-4, uses("ADMM")),
    "the search for a feasible point": ("small", unbounded(), 1e-6, lambda h: h["search"]),
    "a fixed point": ("small", SHRINKING, 1e-9, uses("ADMM")),
}


def header_of(path):
    with np.load(path) as file:
        return json.loads(str(file["header"]))


@pytest.mark.parametrize("phase", PHASES)
def test_a_resumed_run_is_the_same_bit_for_bit(phase):
    """From the phase's first file and a later one, as a kill leaves them, and after a stop."""
    (path, problem, tol, is_in_phase), steps = PHASES[phase], []
    options = {"tol": tol, "max_iter": 1200 if "restarts" in phase else 400}

    def keep_two_files(state):
        is_new = state.iteration % 7 == 1 < state.iteration and len(steps) < 2
        if is_new and is_in_phase(header := header_of("whole.npz")):
            steps.append(header["iteration"])
            shutil.copy("whole.npz", f"{steps[-1]}.npz")
        return len(steps) == 2

    with taking(path):
        whole = solve(problem, **options)
        stopped = solve(
            problem, callback=keep_two_files, checkpoint="whole.npz", checkpoint_every=7, **options
        )
        assert stopped.status is Status.STOPPED
        for name in [*steps, "whole"]:
            assert_same_run(solve(problem, checkpoint=f"{name}.npz", resume=True, **options), whole)
