"""How much memory denoising needs, and how much this process can still have."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# Compiled code, the noise estimate's sample and the decoders' buffers.
_OVERHEAD = 150 * 2**20

# By the kind of mount: the files of a group's limit and use, and its idle cache in memory.stat.
_GROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", "inactive_file"),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def solver_arrays(model: str, axes: int, *, masked: bool = False) -> float:
    """Return the measured peak of a solve, in arrays the size of the image, the data included."""
    axes = max(axes, 2)
    arrays = 24 * axes - 19 if model == "tgv" else 3 * axes + 5
    return arrays + 8 * masked


def certificate_bytes(model: str, axes: int, *, masked: bool) -> int:
    """Return the measured peak for each value, of a solve that may have to read its residuals."""
    if model == "tgv":
        return 1100 * max(axes, 2) - 850
    return 470 if masked or model == "tv-l1" else 0


def memory_problem(need: float) -> str | None:
    """Return why `need` more bytes cannot be had, or None if they can."""
    need += _OVERHEAD
    if need <= (available := available_memory()):
        return None
    return (
        f"too large for this machine: it needs about {_in_words(need)} of memory, "
        f"and {_in_words(available)} is available"
    )


def available_memory(root: Path = Path("/")) -> float:
    """Return the bytes that can be taken without swapping or meeting a limit; ∞ if unknown."""
    return max(min((*_machine(root), *_address_space(root), *_groups(root)), default=math.inf), 0)


def _machine(root: Path) -> Iterator[int]:
    if (free := _number(root / "proc/meminfo", "MemAvailable:")) is not None:
        yield 1024 * free
        return
    # Other Unix systems tell only the total, and Windows fails cleanly when memory runs out.
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")


def _address_space(root: Path) -> Iterator[int]:
    """Yield what `ulimit -v` leaves."""
    if (limit := _number(root / "proc/self/limits", "Max address space")) is not None:
        yield limit - 1024 * (_number(root / "proc/self/status", "VmSize:") or 0)


def _groups(root: Path) -> Iterator[int]:
    """Yield the room in this process's control group and in each group above it."""
    memberships = _text(root / "proc/self/cgroup")
    groups = {
        "cgroup2": re.search(r"^0::(.*)", memberships, re.MULTILINE),
        "cgroup": re.search(r"^\d+:(?:\w+,)*memory(?:,\w+)*:(.*)", memberships, re.MULTILINE),
    }
    mounts = _text(root / "proc/self/mountinfo")
    for top, mount, kind in re.findall(r"^\S+ \S+ \S+ (\S+) /(\S+) .*- (cgroup2?) ", mounts, re.M):
        if (found := groups[kind]) is None:
            continue
        # A container is shown only its own part of the tree.
        group = PurePosixPath(found[1])
        below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        limit_file, use_file, cache_name = _GROUP_FILES[kind]
        for folder in (root / mount / level for level in (below, *below.parents)):
            if (limit := _number(folder / limit_file)) is not None:
                cache = _number(folder / "memory.stat", cache_name) or 0
                yield limit - (_number(folder / use_file) or 0) + cache


def _number(path: Path, label: str = "") -> int | None:
    """Return the number that follows `label` at the start of a line, if there is one."""
    found = re.search(rf"^{label}[ \t]*(\d+)", _text(path), re.MULTILINE)
    return int(found[1]) if found else None


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _in_words(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"
