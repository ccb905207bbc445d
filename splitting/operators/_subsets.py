"""The subsets of a product, from those of the factor that holds its cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.blocks import Array, is_product, size
from splitting.operators._algebra import Parts
from splitting.operators._base import LinearOperator
from splitting.operators._catalogue.diagonal import Diagonal
from splitting.operators._catalogue.sampling import Sampling
from splitting.operators._matrices import is_sparse, matrix_of


def product_subsets(left: LinearOperator, right: LinearOperator, count: int) -> Parts | None:
    """Every part repeats the right factor if that is cheap, or takes its share of the left."""
    if (right.stencil() or _picks(right)) and (parts := left.subsets(count)):
        return [(part @ right, place) for part, place in parts]
    if (picks := _picks(left)) and (parts := right.subsets(count)):
        return _picked(left, *picks, parts)
    return None


def _picks(K: LinearOperator) -> tuple[Array, Array] | None:
    """Weights and sources with (Kx)ᵢ = weightsᵢ·x[sourcesᵢ], as for a diagonal, mask or reshape."""
    if is_product(K.in_shape) or is_product(K.out_shape):
        return None
    A = matrix_of(K, cast=False)
    if not is_sparse(A) or A.nnz > A.shape[0]:
        return None
    A = A.tocoo()
    if np.bincount(A.row, minlength=1).max() > 1:
        return None
    # A row of zeros may have any source. Its own index keeps a diagonal one.
    weights, sources = np.zeros(A.shape[0], A.dtype), np.arange(A.shape[0]) % A.shape[1]
    weights[A.row], sources[A.row] = A.data, A.col
    return weights, sources


def _picked(K: LinearOperator, weights: Array, sources: Array, parts: Parts) -> Parts:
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
