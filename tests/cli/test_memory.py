import os
import re
import tracemalloc

import numpy as np
import pytest
from PIL import Image

from splitting._cli import denoise, memory

GIB = 2**30
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
V2 = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        (
            {
                "proc/self/cgroup": "0::/jobs/mine\n",
                "proc/self/mountinfo": V2,
                "sys/fs/cgroup/jobs/mine/memory.max": "max\n",
                "sys/fs/cgroup/jobs/memory.max": 4 * GIB,
                "sys/fs/cgroup/jobs/memory.current": 3 * GIB,
                "sys/fs/cgroup/jobs/memory.stat": f"anon 5\ninactive_file {GIB}\n",
            },
            2,
        ),
        (
            {
                "proc/self/cgroup": "0::/\n",
                "proc/self/mountinfo": V2,
                "sys/fs/cgroup/memory.max": 3 * GIB,
            },
            3,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/abc\n",
                "proc/self/mountinfo": V1.format("/docker/abc"),
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 6 * GIB,
                "sys/fs/cgroup/memory/memory.usage_in_bytes": GIB,
            },
            5,
        ),
        (
            {
                "proc/self/cgroup": "4:memory:/\n",
                "proc/self/mountinfo": V1.format("/"),
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 2**63 - 4096,
            },
            8,
        ),
        (
            {
                "proc/self/cgroup": "0::/\n",
                "proc/self/mountinfo": V2,
                "sys/fs/cgroup/memory.max": 4 * GIB,
                "sys/fs/cgroup/memory.current": 4 * GIB,
                # Shared memory counts as `file` too, but cannot be given up.
                "sys/fs/cgroup/memory.stat": (
                    f"file {4 * GIB}\nshmem {GIB}\ninactive_file {GIB}\nactive_file {2 * GIB}\n"
                ),
            },
            3,
        ),
        (
            {
                "proc/self/cgroup": "4:memory:/\n",
                "proc/self/mountinfo": V1.format("/"),
                "sys/fs/cgroup/memory/memory.limit_in_bytes": 4 * GIB,
                "sys/fs/cgroup/memory/memory.usage_in_bytes": 4 * GIB,
                "sys/fs/cgroup/memory/memory.stat": f"active_file 1\ntotal_active_file {3 * GIB}\n",
            },
            3,
        ),
        (
            {
                "proc/self/limits": f"Max address space   {2 * GIB}   unlimited   bytes\n",
                "proc/self/status": f"VmSize:\t {2**20} kB\n",
            },
            1,
        ),
    ],
    ids=[
        "machine",
        "parent group",
        "container",
        "version 1",
        "no limit",
        "cache",
        "cache 1",
        "ulimit",
    ],
)
def test_available_memory_is_the_tightest_limit(tmp_path, files, expected):
    meminfo = f"MemTotal: {2**24} kB\nMemAvailable:   {2**23} kB\n"
    for name, content in {"proc/meminfo": meminfo, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    assert memory.available_memory(tmp_path) == expected * GIB


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp", "npy"])
def test_refusal_comes_from_the_header(refused, monkeypatch, suffix):
    name, image = f"in.{suffix}", np.zeros((1500, 1500, 3), np.uint8)
    np.save(name, image) if suffix == "npy" else Image.fromarray(image).save(name)
    os.truncate(name, 2000)  # decoding would fail with another message
    monkeypatch.setattr(memory, "available_memory", lambda: 250 * 2**20)
    refused(name, "out.png", naming=name, cause="MiB of memory, and 250 MiB is available")


@pytest.mark.parametrize(("model", "weight"), [("tv", 2), ("tgv", 0.1)])
def test_the_estimate_covers_the_peak(run, monkeypatch, model, weight):
    steps = np.kron(np.eye(2), np.ones((160, 160)))
    np.save("in.npy", steps + np.random.default_rng(0).normal(0, 0.05, steps.shape))
    monkeypatch.setattr(denoise, "_SINGLE_FROM_SAMPLES", 0)
    arguments = "denoise", "in.npy", "out.npy", "--force", "-m", model, "-w", weight
    run(*arguments)  # compiling is not to be counted
    tracemalloc.start()
    outcome = run(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "not converged" not in outcome.err
    estimate = steps.size * (8 + 4 * memory.solver_arrays(model, 2))
    assert estimate / 5 < peak < estimate


def test_the_need_follows_the_options(run, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 0)
    with open("in.pgm", "wb") as file:
        file.write(b"P5 17000 17000 255\n")

    def need(*options):
        message = run("denoise", "in.pgm", "out.png", *options).err
        return float(re.search(r"needs about ([\d.]+) GiB", message)[1])

    assert need("-w", 0) < need() < need("-m", "tgv")
    assert need("--tol", 1e-7) == pytest.approx(2 * need(), rel=0.05)


def test_colours_are_solved_without_a_copy(convert, monkeypatch, rgb):
    seen = []

    def spy(function):
        return lambda image, *rest, **options: (
            seen.append(image) or function(image, *rest, **options)
        )

    for name in ("_denoise_in_place", "_solve"):
        monkeypatch.setattr(denoise, name, spy(getattr(denoise, name)))
    np.save("in.npy", rgb)
    convert("in.npy", weight=0.1)
    assert np.shares_memory(*seen)
