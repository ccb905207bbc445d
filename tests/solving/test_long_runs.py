"""Checkpoints, interruptions, reports, threads and memory."""

import multiprocessing
import shutil
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import ConvergenceWarning, Problem, Status, plot_convergence, solve
from splitting._core.blocks import leaves
from splitting.algorithms import ICPDPS
from splitting.functions import L1, LeastSquares
from splitting.imaging import denoising
from splitting.operators import Gradient
from tests.solving.algorithms import cases

RAMP = np.arange(30.0).reshape(5, 6) % 7
SMALL = denoising(RAMP, 1.0)
ITERATIVE = Problem(LeastSquares(Gradient(30), RAMP.reshape(1, 30)), L1())


@pytest.mark.parametrize(("problem", "algorithm"), [*cases(np.asarray), (ITERATIVE, None)])
@pytest.mark.parametrize(("first", "runner"), [(5, "array"), (133, "array"), (21, "compiled")])
def test_resuming_repeats_the_run_bit_for_bit(problem, algorithm, first, runner, tmp_path):
    options = {"tol": 0, "runner": runner}
    whole = solve(problem, algorithm, max_iter=2 * first, **options)
    options |= {"checkpoint": tmp_path / "run.npz", "resume": True}
    solve(problem, algorithm, max_iter=first, **options)
    resumed = solve(problem, algorithm, max_iter=2 * first, **options)
    assert_array_equal(leaves(resumed.x)[0], leaves(whole.x)[0])


def test_a_file_of_version_1_resumes(tmp_path):
    path = shutil.copy(Path(__file__).with_name("checkpoint-version-1.npz"), tmp_path)
    with np.load(path) as file:
        stored = file["u.0.0"]
    result = solve(SMALL, tol=0, max_iter=20, checkpoint=path, resume=True)
    assert (result.iterations, result.history[0].iteration) == (20, 20)
    assert_array_equal(result.x, stored)
    assert_allclose(solve(SMALL, checkpoint=path, resume=True).x, solve(SMALL).x, atol=1e-2)


def test_a_wrong_file_is_refused_by_name_and_left_alone(tmp_path):
    path = tmp_path / "run.npz"
    solve(SMALL, tol=0, max_iter=5, checkpoint=path)
    good = path.read_bytes()
    with pytest.raises(FileExistsError, match=r"run\.npz"):
        solve(SMALL, checkpoint=path)
    for problem, algorithm in [(denoising(RAMP.T, 1.0), None), (SMALL, ICPDPS())]:
        with pytest.raises(ValueError, match=r"run\.npz is from another run"):
            solve(problem, algorithm, checkpoint=path, resume=True)
    middle = good.index(b"u.1.0") + 300
    for damaged in (b"", good[:-99], good[:middle] + b"wrong" + good[middle + 5 :]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"run\.npz is damaged"):
            solve(SMALL, checkpoint=path, resume=True)
        assert path.read_bytes() == damaged


KILLED_WHILE_WRITING = """
import os, signal, sys, numpy as np, splitting, splitting.imaging
def save(file, calls=[], savez=np.savez, **arrays):
    calls.append(savez(file, **arrays))
    if len(calls) == 3:
        file.truncate(500)
        os.kill(os.getpid(), signal.SIGKILL)
np.savez = save
problem = splitting.imaging.denoising(np.arange(30.0).reshape(5, 6) % 7, 1.0)
splitting.solve(problem, tol=0, checkpoint=sys.argv[1], checkpoint_every=10)
"""


def test_a_kill_during_a_write_leaves_the_last_checkpoint(tmp_path):
    path, seen = tmp_path / "run.npz", []
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, path])
    assert killed.returncode == -signal.SIGKILL
    resumed = solve(SMALL, tol=0, max_iter=40, checkpoint=path, resume=True, callback=seen.append)
    assert seen[0].iteration == 21
    assert_array_equal(resumed.x, solve(SMALL, tol=0, max_iter=40).x)


INTERRUPTED_IN_A_STEP = """
import signal, numpy as np
from splitting import Problem, solve
from splitting.functions import L1, SquaredL2
class Interrupting(SquaredL2):
    calls = 0
    def prox(self, x, step):
        Interrupting.calls += 1
        if self.calls == 90:
            signal.raise_signal(signal.SIGINT)
        return super().prox(x, step)
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = Problem(Interrupting(np.arange(9.0)), L1(), np.tri(9))
result = solve(problem, tol=0)
whole = solve(problem, tol=0, max_iter=result.iterations)
assert result.status == "interrupted"
assert (result.x == whole.x).all() and (result.y == whole.y).all()
"""


def test_ctrl_c_leaves_a_whole_iterate():
    assert subprocess.run([sys.executable, "-c", INTERRUPTED_IN_A_STEP]).returncode == 0


def test_a_callback_ends_the_run():
    def interrupt(state):
        raise KeyboardInterrupt

    result = solve(SMALL, callback=lambda state: state.iteration == 7)
    assert (result.status, result.iterations) == (Status.STOPPED, 7)
    with pytest.warns(ConvergenceWarning, match="interrupted"):
        assert solve(SMALL, callback=interrupt).iterations == 1


def test_a_warm_start_saves_steps():
    cold = solve(SMALL, tol=1e-9, check_every=1)
    assert solve(SMALL, x0=cold, tol=1e-7, check_every=1).iterations < cold.iterations / 4


def test_reports(capsys):
    result = solve(SMALL, progress=True)
    assert "100%" in capsys.readouterr().err
    assert all(word in repr(result) for word in ("converged", "gap", "Halpern", "array runner"))
    lines = plot_convergence(result, solve(SMALL, ICPDPS())).get_lines()
    assert list(lines[0].get_ydata()) == [record.gap for record in result.history]


def long_solve(_):
    return solve(denoising(np.tile(RAMP, (50, 40)), 1.0), tol=0, max_iter=40).x


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_and_forks_are_safe():
    expected = long_solve(0)
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(list(pool.map(long_solve, range(2))), [expected] * 2)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=lambda: assert_array_equal(long_solve(0), expected))
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize("runner", ["array", "compiled"])
def test_memory_does_not_grow(runner):
    def peak(steps):
        tracemalloc.start()
        solve(problem, tol=0, max_iter=steps, runner=runner)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    problem = denoising(np.tile(RAMP, (30, 25)), 1.0)
    solve(problem, tol=0, max_iter=300, runner=runner)
    assert peak(1000) < 1.25 * peak(100)
