"""Machine code is never stale, and no trouble around it ends a solve."""

import sys
import types
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import Problem, ProxFunction, solve
from splitting.functions import Kernel, SquaredL2
from splitting.imaging import denoising
from tests.core.processes import run

SLOPES = (1.0,)
settings = types.ModuleType("settings")
settings.slope = 1.0


def jitted(value):
    return numba.njit(lambda: value)


helper = jitted(1.0)


class Entry(NamedTuple):
    weight: float

    def prox(self, v, step):
        return v - step * self.weight * SLOPES[0] * settings.slope * helper()


class Slope(ProxFunction):
    coupled_axes = ()

    def __call__(self, x):
        return float(np.sum(x)) * SLOPES[0] * settings.slope * helper()

    def prox(self, x, step):
        return Entry(1.0).prox(x, step)

    def kernel(self):
        return Kernel(Entry(1.0))


def assert_slope(expected):
    problem = Problem(Slope(), E=SquaredL2(np.zeros(3)))
    result = solve(problem, tol=0, max_iter=30, runner="compiled")
    assert result.runner == "compiled"
    assert_allclose(result.x, -expected, rtol=1e-6)


def test_a_kernel_sees_changed_outside_values(monkeypatch):
    assert_slope(1)
    monkeypatch.setitem(globals(), "SLOPES", (2.0,))
    assert_slope(2)
    monkeypatch.setattr(settings, "slope", 3.0)
    assert_slope(6)
    monkeypatch.setitem(globals(), "helper", jitted(5.0))
    assert_slope(30)


IMPORT = "import tests.engine.test_surroundings as t\n"
OUTSIDE_VALUES_CHANGE = f"""{IMPORT}
t.SLOPES = (2.0,); t.assert_slope(2); t.SLOPES = (1.0,)
t.settings.slope = 3.0; t.assert_slope(3); t.settings.slope = 1.0
t.helper = t.jitted(5.0); t.assert_slope(5); t.helper = t.jitted(1.0)
"""
DISK_IS_FULL = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def test_a_cache_that_is_old_damaged_or_full(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    run(f"{IMPORT}t.assert_slope(1)", **cache)
    indices = list(tmp_path.rglob("*.nbi"))
    assert indices
    run(OUTSIDE_VALUES_CHANGE, **cache)
    for data in tmp_path.rglob("*.nbc"):
        data.write_bytes(data.read_bytes()[:100])
    for index in indices:
        index.write_bytes(b"")
    run(f"{DISK_IS_FULL}{IMPORT}t.assert_slope(1); t.SLOPES = (2.0,); t.assert_slope(2)", **cache)


LARGE = """
import threading, numpy as np, splitting, splitting.imaging
def work():
    image = np.random.default_rng(0).random((400, 400))
    result = splitting.solve(splitting.imaging.denoising(image, 0.05), tol=1e-2, max_iter=100)
    print(result.status, result.runner)
"""


def test_a_thread_that_outlives_the_main_one():
    script = (
        f"{LARGE}threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()"
    )
    assert run(script, NUMBA_NUM_THREADS="2") == "converged compiled\n"


def test_with_the_jit_off():
    assert run(f"{LARGE}work()", NUMBA_DISABLE_JIT="1") == "converged array\n"


@pytest.mark.parametrize("streams", [["stderr"], ["stdout", "stderr"]])
def test_progress_without_a_console(streams, monkeypatch):
    for stream in streams:
        monkeypatch.setattr(sys, stream, None)
    result = solve(denoising([0.0, 1.0], 0.25), progress=True, max_iter=1000)
    assert_allclose(result.x, [0.25, 0.75], atol=1e-3)


def test_a_kernels_digest_does_not_follow_an_attribute_into_a_global_of_its_name(monkeypatch):
    from splitting.engine._compiled.fingerprint import fingerprint
    from splitting.functions import Box, Linear

    kind = type((Box(0, 1) + Linear(np.ones(3))).kernel().scalar)
    before = fingerprint(kind)
    monkeypatch.setitem(sys.modules, "imported_later", sys)
    assert fingerprint(kind) == before
