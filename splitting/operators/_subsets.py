"""The subsets of a product, from those of its costly factor."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.blocks import Array, is_product, size
from splitting.operators._algebra import Parts
from splitting.operators._base import LinearOperator
from splitting.operators._catalogue.diagonal import Diagonal
from splitting.operators._catalogue.sampling import Sampling
from splitting.operators._matrices import matrix_of, sole_entries


def product_subsets(left: LinearOperator, right: LinearOperator, count: int) -> Parts | None:
    """Cut the left factor if the right is cheap to repeat, or the right if the left selects."""
    if (right.stencil() or _as_selection(right)) and (parts := left.subsets(count)):
        return [(part @ right, place) for part, place in parts]
    if (selection := _as_selection(left)) and (parts := right.subsets(count)):
        return _selected_parts(left, *selection, parts)
    return None


def _as_selection(K: LinearOperator) -> tuple[Array, Array] | None:
    """Weights and sources with (Kx)ᵢ = weightsᵢ·x[sourcesᵢ], as for a diagonal, mask or reshape."""
    if is_product(K.in_shape) or is_product(K.out_shape):
        return None
    if (A := sole_entries(matrix_of(K, cast=False))) is None:
        return None
    # A row of zeros may have any source. With its own index, a diagonal K stays diagonal.
    weights, sources = np.zeros(A.shape[0], A.dtype), np.arange(A.shape[0]) % A.shape[1]
    weights[A.row], sources[A.row] = A.data, A.col
    return weights, sources


def _selected_parts(K: LinearOperator, weights: Array, sources: Array, parts: Parts) -> Parts:
    """The parts of K @ B from those of B, for a K with these weights and sources."""
    entries = np.arange(size(K.in_shape))
    if K.in_shape == K.out_shape and np.array_equal(sources, entries):
        weights = weights.reshape(K.out_shape)
        return [(_weighted(weights[place], part), place) for part, place in parts]
    owner, position = np.empty_like(entries), np.empty_like(entries)
    for k, (_, place) in enumerate(parts):
        own = entries.reshape(K.in_shape)[place].ravel()
        owner[own], position[own] = k, np.arange(own.size)
    owner, position = owner[sources], position[sources]
    picked: list[tuple[LinearOperator, Any]] = []
    for k, (part, _) in enumerate(parts):
        if (rows := np.flatnonzero(owner == k)).size:
            sampled = _weighted(weights[rows], Sampling(position[rows], part.out_shape) @ part)
            picked.append((sampled, np.unravel_index(rows, K.out_shape)))
    return picked


def _weighted(weights: Array, K: LinearOperator) -> LinearOperator:
    if (weights == 1).all():
        return K
    weighted: LinearOperator = Diagonal(np.ascontiguousarray(weights)) @ K
    return weighted
