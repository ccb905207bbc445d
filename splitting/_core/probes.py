"""What a linear map's products with random vectors tell of the size of its entries."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from splitting._core.arrays import random_like
from splitting._core.blocks import Vector, blockwise

_PROBES = 6


def size_of_terms(apply: Callable[[Vector], Vector], sizes: Vector, like: Vector) -> Vector:
    """(Σⱼ|Aᵢⱼ|²·sizesⱼ²)^½ for each i, which no cancellation shrinks, from random probes.

    `like` gives the field of A's argument.
    """
    generator, total = np.random.default_rng(0), None
    for _ in range(_PROBES):
        squares = blockwise(abs, apply(random_like(like, generator) * sizes))
        total = squares * squares if total is None else total + squares * squares
    return blockwise(lambda a: (a / _PROBES) ** 0.5, total)
