"""The limits that Linux control groups, of version 1 or 2, put on this process."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) /(\S*) .*- (cgroup2?) \S+ (\S+)", re.MULTILINE)

# By version: the files of a group's limit and use, and how memory.stat marks totals with subgroups.
_MEMORY_FILES = [
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
]


def cpu_quota(root: Path = Path("/")) -> float:
    """How many cores' worth of time the process may use; ∞ if no group limits it."""
    quota = math.inf
    for folder in _groups("cpu", root):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"  # the first is version 2's
        both = " ".join(_text(folder / name) for name in names)
        if found := re.fullmatch(r"\s*(\d+)\s+([1-9]\d*)\s*", both):  # no limit is "max" or -1
            quota = min(quota, int(found[1]) / int(found[2]))
    return quota


def memory_room(root: Path = Path("/")) -> float:
    """The bytes that the process can take before it meets a group's limit; ∞ if there is none."""
    room = math.inf
    for folder in _groups("memory", root):
        for limit_file, use_file, total in _MEMORY_FILES:
            if (limit := number_in(folder / limit_file)) is not None:
                # The system gives up cached files, active or not, before it refuses memory.
                lists = f"{total}active_file", f"{total}inactive_file"
                cache = sum(number_in(folder / "memory.stat", name) or 0 for name in lists)
                room = min(room, limit - max((number_in(folder / use_file) or 0) - cache, 0))
    return room


def number_in(path: Path, label: str = "") -> int | None:
    """The number that follows `label` at the start of a line, if there is one."""
    found = re.search(rf"^{label}[ \t]*(\d+)", _text(path), re.MULTILINE)
    return int(found[1]) if found else None


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of each group above it."""
    memberships = re.findall(r"^\d+:([^:\n]*):(.*)", _text(root / "proc/self/cgroup"), re.MULTILINE)
    groups = {name: path for names, path in memberships for name in names.split(",")}
    for top, mount, kind, options in _MOUNT.findall(_text(root / "proc/self/mountinfo")):
        path = groups.get("" if kind == "cgroup2" else controller)
        if path is None or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container is shown only its own part of the tree.
        group, top = PurePosixPath(path), _unescaped(top)
        below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        yield from (root / _unescaped(mount) / level for level in (below, *below.parents))


def _unescaped(path: str) -> str:
    """The table of mounts spells spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
