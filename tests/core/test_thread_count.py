import math
import os

import pytest

from splitting._core import threads
from splitting._core.control_groups import cpu_quota
from tests.core.processes import run

V1 = "36 32 0:33 {} /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
V2 = "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n"


@pytest.fixture
def no_settings(monkeypatch):
    for name in [name for name in os.environ if "NUM_THREADS" in name]:
        monkeypatch.delenv(name)


@pytest.mark.usefixtures("no_settings")
@pytest.mark.parametrize(
    ("settings", "code", "expected"),
    [
        ({"OMP_NUM_THREADS": "1"}, "", 1),
        ({"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "3"}, "", 3),
        ({"NUMBA_NUM_THREADS": "3"}, "import numba; numba.set_num_threads(2)", 2),
        ({"MPI_LOCALNRANKS": "4096"}, "", 1),
    ],
)
def test_the_usual_settings_are_honoured(settings, code, expected):
    script = f"{code}\nfrom splitting._core.threads import thread_count; print(thread_count())"
    assert int(run(script, **settings)) == expected


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "50000\n"}


GROUPS = {
    "no groups": ("", "", {}, math.inf),
    "no limit": ("0::/\n", V2, {"cg/cpu.max": "max 100000\n"}, math.inf),
    "container": ("0::/\n", V2, {"cg/cpu.max": "250000 100000\n"}, 2.5),
    "nested": (
        "0::/a/b/c\n",
        V2,
        {"cg/a/cpu.max": "3000 1000", "cg/a/b/cpu.max": "8000 1000", "cg/x/cpu.max": "10 1000"},
        3,
    ),
    "version 1, no limit": ("3:cpu,cpuacct:/\n", V1.format("/"), version_1("cg/cpu", -1), math.inf),
    "version 1, container": (
        "4:cpuset:/other\n3:cpu,cpuacct:/docker/abc\n",
        V1.format("/docker/abc"),
        version_1("cg/cpu", 25000),
        0.5,
    ),
    "both versions, nested": (
        "3:cpu,cpuacct:/a/b\n0::/\n",
        V2 + V1.format("/"),
        version_1("cg/cpu/a", 200000) | version_1("cg/cpu/a/b", -1),
        4,
    ),
    "a space": ("0::/\n", V2.replace("/cg ", "/c\\040g "), {"c g/cpu.max": "2000 1000"}, 2),
    "damaged": ("0::/\n", V2, {"cg/cpu.max": "1000 0"}, math.inf),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "expected"), GROUPS.values(), ids=GROUPS)
def test_the_quota_is_the_tightest_of_the_groups(tmp_path, groups, mounts, files, expected):
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == expected


@pytest.mark.usefixtures("no_settings")
@pytest.mark.parametrize(("quota", "expected"), [(0.5, 1), (3.5, 3), (math.inf, 16)])
def test_the_quota_limits_the_threads(monkeypatch, quota, expected):
    monkeypatch.setattr(threads, "_CORES", 16)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("numba.np.ufunc.parallel._is_initialized", False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    monkeypatch.setattr(threads, "_cores_within_quota", threads._cores_within_quota.__wrapped__)
    assert threads.thread_count() == expected
