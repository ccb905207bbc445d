"""What an elementwise function's prox tells of its domain, entry by entry."""

from __future__ import annotations

import math

import numpy as np

from splitting._core.arrays import epsilon, is_complex, namespace, widen, zeros_like
from splitting._core.blocks import Array
from splitting.functions import ProxFunction


def is_entrywise(f: ProxFunction, like: Array) -> bool:
    return f.coupled_axes == () and not is_complex(like)


def far_point(like: Array) -> tuple[Array, float]:
    """An array of one number beyond any bound that a user writes, and that number."""
    zero = zeros_like(widen(like) if isinstance(like, np.ndarray) else like)
    far = 1e100 if epsilon(zero) < 1e-10 else 1e15
    return zero + far, far


def bounds(f: ProxFunction, like: Array) -> tuple[Array, Array]:
    """The least and the greatest value that each entry may take."""
    point, far = far_point(like)
    xp = namespace(point)
    with np.errstate(all="ignore"):
        lower, upper = (f.prox(sign * point, far**-1.2) for sign in (-1.0, 1.0))
    unbounded = zeros_like(point) + math.inf
    return xp.where(lower > -far / 2, lower, -unbounded), xp.where(
        upper < far / 2, upper, unbounded
    )


def flat_entries(f: ProxFunction, like: Array) -> Array:
    """The entries on which f does not depend."""
    point, far = far_point(like.real if is_complex(like) else like)
    with np.errstate(all="ignore"):
        return (f.prox(point, far**1.2) == point) & (f.prox(-point, far**1.2) == -point)
