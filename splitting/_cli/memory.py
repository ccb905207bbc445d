"""How much memory denoising needs, and how much this process can still have."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from splitting._core.control_groups import memory_room, number_in

# Compiled code, the noise estimate's sample and the decoders' buffers.
_OVERHEAD = 150 * 2**20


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
    return max(min((*_machine(root), *_address_space(root), memory_room(root))), 0)


def _machine(root: Path) -> Iterator[int]:
    if (free := number_in(root / "proc/meminfo", "MemAvailable:")) is not None:
        yield 1024 * free
        return
    # Other Unix systems tell only the total, and Windows fails cleanly when memory runs out.
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")


def _address_space(root: Path) -> Iterator[int]:
    """Yield what `ulimit -v` leaves."""
    if (limit := number_in(root / "proc/self/limits", "Max address space")) is not None:
        yield limit - 1024 * (number_in(root / "proc/self/status", "VmSize:") or 0)


def _in_words(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"
