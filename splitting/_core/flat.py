"""NumPy vectors laid end to end, as PyLops and PyProximal want them."""

from __future__ import annotations

import itertools
import math

import numpy as np

from splitting._core.blocks import (
    Array,
    Blocks,
    Shape,
    Vector,
    assemble,
    is_product,
    leaf_shapes,
    leaves,
)


def flatten(x: Vector) -> Array:
    """All entries of x in one 1-D array, which may be a view."""
    if isinstance(x, Blocks):
        return np.concatenate([leaf.ravel() for leaf in leaves(x)])
    return x.ravel()


def unflatten(flat: Array, shape: Shape) -> Vector:
    """The inverse of `flatten`."""
    if not is_product(shape):
        return flat.reshape(shape)
    shapes = leaf_shapes(shape)
    ends = list(itertools.accumulate(map(math.prod, shapes)))
    return assemble(shape, map(np.reshape, np.split(flat.ravel(), ends[:-1]), shapes))
