"""Files of the first release still resume, and a file knows the data that it belongs to."""

import json
import shutil
from pathlib import Path

import numpy as np
import pylops
import pyproximal as pp
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from splitting import Problem, solve
from splitting._core.blocks import leaves
from splitting.functions import L1, L21, Box, Hinge, LeastSquares, Linear, SquaredL2
from splitting.imaging import denoising, inpainting, pet
from splitting.operators import Gradient
from tests.solving.checkpoints import phases, version_2, version_3
from tests.solving.checkpoints.version_1 import RAMP, STEPS, A, B, runs

FOLDER = Path(__file__).with_name("checkpoints")


@pytest.mark.parametrize("name", runs())
def test_version_1_goes_on_with_the_algorithm_that_it_names(name, tmp_path):
    problem, _ = runs()[name]
    path = shutil.copy(FOLDER / f"version-1-{name}.npz", tmp_path)
    with np.load(path) as file:
        header, stored = json.loads(str(file["header"])), file["u.0.0"]
    assert header["version"] == 1
    options = {"checkpoint": path, "resume": True}
    unmoved = solve(problem, tol=0, max_iter=STEPS, **options)
    assert unmoved.iterations == STEPS
    assert_array_equal(leaves(unmoved.x)[0], stored)
    # This turns the file into the present version, which must keep to the algorithm too.
    solve(problem, tol=0, max_iter=STEPS + 1, **options)
    resumed, fresh = solve(problem, max_iter=5000, **options), solve(problem, max_iter=5000)
    assert repr(resumed.algorithm) == header["algorithm"]
    assert resumed.converged
    assert resumed.objective == pytest.approx(fresh.objective, 1e-3 if name == "single" else 1e-5)


@pytest.mark.parametrize("name", ["named", "named-restarted"])
def test_version_1_takes_its_algorithm_given_again(name, tmp_path):
    problem, algorithm = runs()[name]
    path = shutil.copy(FOLDER / f"version-1-{name}.npz", tmp_path)
    resumed = solve(problem, algorithm, max_iter=5000, checkpoint=path, resume=True)
    assert resumed.history[0].iteration == STEPS
    assert_allclose(resumed.x, solve(problem, tol=1e-9, max_iter=5000).x, atol=1e-2)


@pytest.mark.parametrize("name", version_2.runs())
def test_version_2_opens_whole_and_goes_on(name, tmp_path):
    problem, algorithm, steps = version_2.runs()[name]
    path = shutil.copy(FOLDER / f"version-2-{name}.npz", tmp_path)
    with np.load(path) as file:
        assert json.loads(str(file["header"]))["version"] == 2
    options = {"checkpoint": path, "resume": True}
    unmoved = solve(problem, algorithm, tol=0, max_iter=steps, **options)
    assert unmoved.iterations == steps
    assert unmoved.objective == pytest.approx(version_2.OBJECTIVES[name], 1e-9)
    resumed, fresh = solve(problem, algorithm, **options), solve(problem)
    assert resumed.converged
    assert resumed.objective == pytest.approx(fresh.objective, 1e-5)


@pytest.mark.parametrize("name", version_3.runs())
def test_version_3_opens_whole_and_goes_on(name, tmp_path):
    problem, algorithm, steps, _ = version_3.runs()[name]
    path = shutil.copy(FOLDER / f"version-3-{name}.npz", tmp_path)
    options = {"checkpoint": path, "resume": True}
    unmoved = solve(problem, algorithm, tol=0, max_iter=steps, **options)
    assert unmoved.iterations == steps
    assert unmoved.objective == pytest.approx(version_3.OBJECTIVES[name], 1e-6)
    resumed = solve(problem, algorithm, tol=1e-4, **options)
    assert resumed.converged
    assert resumed.objective == pytest.approx(solve(problem, tol=1e-5).objective, 1e-3)


@pytest.mark.parametrize("name", phases.runs())
def test_each_phase_of_version_2_goes_on_as_it_did_then(name, tmp_path):
    (problem, steps), (first, later, algorithm) = phases.runs()[name], phases.NORMS[name]
    options = {
        "checkpoint": shutil.copy(FOLDER / f"version-2-{name}.npz", tmp_path),
        "resume": True,
    }
    accuracy = 1e-6 if name == "admm-in-double" else 1e-9
    unmoved = solve(problem, tol=0, max_iter=steps, **options)
    assert np.linalg.norm(unmoved.x) == pytest.approx(first, accuracy)
    resumed = solve(problem, tol=0, max_iter=steps + phases.FURTHER, **options)
    assert repr(resumed.algorithm) == algorithm
    assert np.linalg.norm(resumed.x) == pytest.approx(later, accuracy)
    assert solve(problem, max_iter=5000, **options).converged


def with_entry(array, change, dtype=float):
    array = np.array(array, dtype)
    array.flat[3] += change
    return array


IMAGE = np.tile(RAMP, (12, 10))
ONES = np.ones(5)
# Each builds a problem whose data differ in one place, unless d is 0.
FAMILIES = {
    "pixel": lambda d: denoising(with_entry(IMAGE, d / 100), 1.0),
    "single pixel": lambda d: denoising(with_entry(IMAGE, d, np.float32), 1.0),
    "imaginary pixel": lambda d: denoising(with_entry(RAMP, d * 1j, complex), 1.0),
    "offset pixel": lambda d: denoising(with_entry(RAMP + 1e7, d), 1.0),
    "tiny pixel": lambda d: denoising(with_entry(RAMP, d) * 1e-12, 1e-12),
    "weight": lambda d: denoising(RAMP, 1 + d / 1000),
    "one weight": lambda d: Problem(L1(weight=with_entry(ONES, d)), E=LeastSquares(A, B)),
    "block weight": lambda d: denoising(RAMP, 1 + d / 100, model="tgv"),
    "mask": lambda d: inpainting(RAMP, with_entry(RAMP > 3, d) > 0, 0.1),
    "count": lambda d: pet(with_entry(np.arange(22), d), (4, 4), 0.5, background=1),
    "bound": lambda d: Problem(Box(0, with_entry(ONES, d)), L1(B), A),
    "far bound": lambda d: Problem(Box(0, with_entry(1e20 * ONES, d * 1e20)), L1(B), A),
    "bound beside far ones": lambda d: Problem(Box(0, [1e20, 1e20, 1, 1 + d, 1e30]), L1(B), A),
    "cost": lambda d: Problem(Box(0, 1) + Linear(with_entry(ONES, d)), L1(B), A),
    "entry of K": lambda d: Problem(SquaredL2(), Hinge(), with_entry(A, d / 1000)),
    "entry beside a huge column": lambda d: Problem(
        SquaredL2(), L1(B), with_entry(A * [1e9, 1, 1, 1, 1], d)
    ),
    "sparse entry": lambda d: Problem(L1(), L1(B), scipy.sparse.csr_array(with_entry(A, d))),
    "entry in E": lambda d: Problem(L1() / 4, E=LeastSquares(with_entry(A, d / 1000), B)),
    "entry in G": lambda d: Problem(LeastSquares(with_entry(A, d / 1000), B), L1() / 4),
    "sum": lambda d: SquaredL2(with_entry(RAMP, d)) + L21() @ Gradient(RAMP.shape) + Box(0, 5),
    "foreign": lambda d: Problem(pp.L1(0.1), pp.L2(b=B), pylops.MatrixMult(with_entry(A, d))),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_other_data_are_refused_and_the_same_data_accepted(name, tmp_path):
    build, path = FAMILIES[name], tmp_path / "run.npz"
    options = {"tol": 0, "checkpoint": path, "resume": True}
    solve(build(0), max_iter=3, **options)
    written = path.read_bytes()
    with pytest.raises(ValueError, match=r"run\.npz is from another run: the data"):
        solve(build(1), max_iter=6, **options)
    assert path.read_bytes() == written
    seen = []
    resumed = solve(build(0), max_iter=6, callback=seen.append, **options)
    assert [state.iteration for state in seen] == [4, 5, 6]
    assert_array_equal(leaves(resumed.x)[0], leaves(solve(build(0), tol=0, max_iter=6).x)[0])


@pytest.mark.parametrize("loss", ["F", "E"])
def test_resuming_across_the_hand_over_to_admm(loss, tmp_path):
    X = np.c_[2000 + A, np.ones(8)]
    G = L1(weight=[0.1] * 5 + [0])
    problem = Problem(G, L1(B), X) if loss == "F" else Problem(G, E=LeastSquares(X, B))

    def has_handed_over(steps):
        return "ADMM" in repr(solve(problem, tol=0, max_iter=steps).algorithm)

    before, after = 1, 256
    assert has_handed_over(after)
    while after - before > 1:
        middle = (before + after) // 2
        before, after = (before, middle) if has_handed_over(middle) else (middle, after)
    whole = solve(problem, tol=0, max_iter=after + 60)
    for stop in sorted({5, 24, before - 1, before, after, after + 8, after + 33}):
        options = {"tol": 0, "checkpoint": tmp_path / f"{stop}.npz", "resume": True}
        first = solve(problem, max_iter=stop, **options)
        assert_array_equal(solve(problem, max_iter=stop, **options).x, first.x)
        resumed = solve(problem, max_iter=after + 60, **options)
        assert resumed.algorithm == whole.algorithm
        assert_array_equal(resumed.x, whole.x, f"stopped at {stop}")
