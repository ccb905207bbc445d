"""The threads of compiled runs are few and do not spin, and their code follows an upgrade."""

import ctypes
import shutil
from pathlib import Path

import numba
import numpy as np
from numba.extending import overload

import splitting
from splitting._core import waiting
from splitting.engine._compiled.fingerprint import fingerprint
from tests.core.processes import run

CROWD = """
import threading, numpy as np, splitting, splitting.imaging
from concurrent.futures import ThreadPoolExecutor
image = np.random.default_rng(0).random((400, 400))
def work(_):
    return splitting.solve(splitting.imaging.denoising(image, 0.05), tol=0, max_iter=8).x
with ThreadPoolExecutor(6) as crowd:
    first, *others = crowd.map(work, range(24))
assert all(np.array_equal(first, x) for x in others)
print(sum(thread.name == "splitting" for thread in threading.enumerate()))
"""


def test_a_crowd_of_solves_shares_one_helper():
    assert run(CROWD, NUMBA_NUM_THREADS="2") == "1\n"


def test_a_wait_yields_and_then_sleeps_on_windows_too(monkeypatch):
    calls = []

    class Kernel32:
        SwitchToThread = ctypes.CFUNCTYPE(None)(lambda: calls.append("yield"))
        Sleep = ctypes.CFUNCTYPE(None, ctypes.c_uint32)(calls.append)

    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", "win32")
        patch.setattr(ctypes, "WinDLL", lambda name: Kernel32, raising=False)
        addresses = waiting._system_calls()
    turn = waiting.TURNS_AWAKE - 2
    for _ in range(4):
        turn = waiting.wait(addresses, turn)
    assert calls == ["yield", "yield", 1, 1]
    assert waiting.wait(waiting.SYSTEM_CALLS, turn) == turn + 1


LOOP = """
from splitting.engine._compiled import machine_code
from splitting._core.sources import source_digest
print(source_digest(machine_code.__name__))
"""


def test_the_cache_of_loops_is_stamped_with_the_files_that_make_them(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(
        Path(splitting.__file__).parent, tmp_path / "splitting", ignore=ignore
    )
    before = run(LOOP, path=[tmp_path])
    with (package / "engine/_compiled/kernel_type.py").open("a") as file:
        file.write("_OPTIONS['fastmath'] = True\n")
    assert len({before, run(LOOP, path=[tmp_path]), "None\n"}) == 3


def test_a_digest_covers_the_options_and_overloads_of_helpers():
    def digest(slope, **options):
        def stub(v): ...

        overload(stub)(lambda v: lambda v: slope * v)
        helper = numba.njit(lambda v: stub(np.abs(v)), **options)
        return fingerprint(lambda v: helper(v))

    assert digest(1) == digest(1)
    assert len({digest(1), digest(2), digest(1, fastmath=True)}) == 3
