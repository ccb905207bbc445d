"""Entrywise formulas whose temporaries stay small."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.blocks import Array

_ENTRIES = 1 << 14  # of a slab: it stays in the cache, and outweighs the interpreter


def updated(formula: Callable[..., Array], target: Array, *others: Any) -> Array:
    """formula(target, *others), which for NumPy overwrites the target, a few rows at a time."""
    if not isinstance(target, np.ndarray) or target.size <= _ENTRIES:
        return formula(target, *others)
    others = tuple(np.broadcast_to(a, target.shape) if np.ndim(a) else a for a in others)
    if target[0].size > _ENTRIES:
        for k, plane in enumerate(target):
            updated(formula, plane, *(a[k] if np.ndim(a) else a for a in others))
        return target
    rows = _ENTRIES // target[0].size
    for k in range(0, len(target), rows):
        slab = slice(k, k + rows)
        target[slab] = formula(target[slab], *(a[slab] if np.ndim(a) else a for a in others))
    return target
