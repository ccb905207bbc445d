"""What an elementwise function declares of each entry, spread over an array."""

from __future__ import annotations

import math

from splitting._core.arrays import is_complex, namespace, zeros_like
from splitting._core.blocks import Array
from splitting.functions import ProxFunction


def is_entrywise(f: ProxFunction, like: Array) -> bool:
    return f.coupled_axes == () and not is_complex(like)


def walls(f: ProxFunction, like: Array) -> tuple[Array, Array] | None:
    """The least and the greatest value that each entry may take, if f declares them."""
    ends = f.domain_bounds(like) if is_entrywise(f, like) else None
    return ends and (zeros_like(like) + ends[0], zeros_like(like) + ends[1])


def flat_entries(f: ProxFunction, like: Array) -> Array:
    """The entries on which f declares that it does not depend: all its slopes there are 0."""
    origin = zeros_like(namespace(like).real(like) if is_complex(like) else like)
    lower, upper = f.conjugate_bounds(origin) or (-math.inf, math.inf)
    return (origin == lower) & (origin == upper)
