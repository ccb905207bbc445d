"""The compiled runner against the array runner."""

import os
import subprocess
import sys

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import ConvergenceWarning, Problem, Status, imaging, solve
from splitting._core.blocks import leaves
from splitting.algorithms import ICPDPS
from splitting.engine._compiled import program, sweep
from splitting.functions import L1, L21, Box, Hinge, LeastSquares, SquaredL2
from splitting.operators import Convolution, Diagonal, FromCallables, Gradient

noise = np.random.default_rng(0).random
GREY = noise((37, 45))
WAVE = GREY + 1j * GREY[::-1]
PROBLEMS = {
    "grey": imaging.denoising(GREY, 0.2),
    "single": imaging.denoising(GREY.astype(np.float32), 0.2),
    "fortran": imaging.denoising(GREY.T, 0.2),
    "one row": imaging.denoising(GREY[:1], 0.2),
    "long line": imaging.denoising(noise(9000), 0.2),
    "complex": imaging.denoising(GREY + 1j * GREY[::-1], 0.2),
    "colour": imaging.denoising(noise((20, 33, 3)), 0.2, channel_axis=-1),
    "volume": imaging.denoising(noise((9, 10, 33)), 0.2),
    "tgv": imaging.denoising(GREY, 0.2, model="tgv"),
    "deblurring": imaging.deblurring(GREY, np.ones((3, 3)) / 9, 0.02),
    "pet": imaging.pet(np.arange(70.0), (12, 12), 0.5, background=1, upper=9),
    "complex, anisotropic": Problem(SquaredL2(WAVE, 1 + GREY), 0.1 * L1(), Gradient(GREY.shape)),
    "complex, sparse": Problem(L1(weight=GREY), SquaredL2(WAVE), Diagonal(GREY**2)),
    "complex, about a real centre": Problem(SquaredL2(GREY), L1(center=WAVE), Diagonal(GREY)),
    "weighted": Problem(
        SquaredL2(GREY), L21(), Diagonal(GREY, (2, *GREY.shape)) @ Gradient(GREY.shape)
    ),
    "weighted inside": Problem(
        SquaredL2(GREY), L21(), Gradient(GREY.shape) @ Diagonal(GREY[0], GREY.shape)
    ),
    **{
        f"filter, {edge}": Problem(
            Box(0, 1), SquaredL2(GREY), Convolution(GREY[:3, :3], GREY.shape, boundary=edge)
        )
        for edge in ("circular", "zero", "reflect")
    },
    "a sum, fused in part": Problem(
        SquaredL2(GREY), L1(), Diagonal(GREY) + Convolution(GREY[:11, :11] / 50, GREY.shape)
    ),
    "matrix": Problem(SquaredL2(), Hinge(), GREY - 0.5),
    "smooth": Problem(Box(0, 1), L1(), Gradient(45), LeastSquares(GREY, noise(37))),
    "foreign": Problem(
        pyproximal.L2(b=GREY.ravel()),
        pyproximal.L21(2, 0.2),
        pylops.Gradient(GREY.shape, sampling=(2, 0.5), kind="forward"),
    ),
}


@pytest.mark.parametrize("algorithm", [None, ICPDPS()], ids=repr)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_runners_agree(name, algorithm):
    array, compiled = (
        solve(PROBLEMS[name], algorithm, tol=0, max_iter=45, runner=runner)
        for runner in ("array", "compiled")
    )
    assert (array.runner, compiled.runner) == ("array", "compiled")
    tol = 1e-4 if name == "single" else 1e-10
    for side in "xy":
        for a, b in zip(*(leaves(getattr(r, side)) for r in (array, compiled)), strict=True):
            assert a.dtype == b.dtype
            assert_allclose(a, b, atol=tol)
    assert compiled.objective == pytest.approx(array.objective, rel=tol)
    assert compiled.gap == pytest.approx(array.gap, rel=100 * tol)


@pytest.mark.parametrize(
    "name", ["complex", "complex, anisotropic", "complex, sparse", "weighted", "filter, reflect"]
)
def test_no_array_method_is_called_for_a_step(name, monkeypatch):
    def refuse(*arguments):
        raise AssertionError

    monkeypatch.setattr(program.Program, "_call", refuse)
    monkeypatch.setattr(program.Program, "_add_prox", refuse)
    assert solve(PROBLEMS[name], ICPDPS(), tol=0, max_iter=3, runner="compiled").iterations == 3


@pytest.mark.parametrize(
    ("shape", "model"), [((400, 40), "tv"), ((400, 40), "tgv"), ((90, 4, 33), "tv")]
)
def test_results_do_not_depend_on_the_threads(shape, model, monkeypatch):
    monkeypatch.setattr(sweep, "_BYTES_A_THREAD", 1)
    problem, results = imaging.denoising(noise(shape), 0.2, model=model), []
    for threads in (1, 2, 5):
        monkeypatch.setattr(sweep, "thread_count", lambda threads=threads: threads)
        results.append(solve(problem, tol=0, max_iter=40, runner="compiled"))
    for result in results[1:]:
        assert_array_equal(leaves(result.x)[0], leaves(results[0].x)[0])
        assert result.objective == results[0].objective


def test_the_size_chooses_the_runner():
    large = imaging.denoising(noise((200, 200)), 0.2)
    assert [solve(p, tol=0, max_iter=1).runner for p in (PROBLEMS["grey"], large)] == [
        "array",
        "compiled",
    ]


@pytest.mark.parametrize("F", [L1(), L21(), Box(0, 1)], ids=repr)
def test_clipping_does_not_swallow_nan(F):
    calls = iter(range(10**6))
    K = FromCallables(
        lambda x: x * (np.nan if next(calls) > 40 else 1), lambda y: y, (2, 50), (2, 50), norm=1
    )
    with pytest.warns(ConvergenceWarning, match="NaN"):
        result = solve(Problem(L1(noise((2, 50))), F, K), tol=0, max_iter=200, runner="compiled")
    assert result.status is Status.DIVERGED


def test_it_compiles_where_no_cache_can_be_written():
    script = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "import splitting, splitting.imaging as i\n"
        "assert splitting.solve(i.denoising([0., 1.], .25), runner='compiled').converged"
    )
    assert subprocess.run([sys.executable, "-c", script], env=os.environ).returncode == 0
