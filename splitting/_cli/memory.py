"""How much memory denoising needs, and how much this process can still have."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from splitting._core.control_groups import memory_room, number_in

# Compiled code, the noise estimate's sample and the decoders' buffers.
_OVERHEAD_BYTES = 150 * 2**20


# The peak of a solve with its checks, in arrays the size of the image, the data included, by
# (whether it is TGV, whether pixels are missing). Each pair is for an image and for a stack. They
# are a tenth or more above what tracemalloc finds. A short run of TV takes a quarter as many.
_ARRAYS = {
    (False, False): (32, 42),
    (False, True): (42, 53),
    (True, False): (63, 95),
    (True, True): (285, 525),
}


def solver_arrays(model: str, axes: int, *, masked: bool = False) -> float:
    """Return a bound on the arrays that a solve holds, for an image with so many axes of space."""
    image, stack = _ARRAYS[model == "tgv", masked]
    # TGV holds an array for each pair of axes, so the count may grow with their square.
    return image if axes <= 2 else stack * (axes / 3) ** 2


def memory_problem(need: float) -> str | None:
    """Return why `need` more bytes cannot be had, or None if they can."""
    need += _OVERHEAD_BYTES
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
