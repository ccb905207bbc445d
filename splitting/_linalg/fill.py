"""How large a sparse Cholesky factor would be, estimated in near-linear time from its graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from splitting._core.blocks import Array

_FREE_WORK = 3_000_000  # edges that elimination may visit without shrinking the graph much
_ROUND_WORK = 30_000  # what a round costs however small the graph is


class Fill(NamedTuple):
    """The entries of a factor, and the operations that compute it."""

    entries: float
    flops: float

    def plus(self, other: Fill) -> Fill:
        return Fill(self.entries + other.entries, self.flops + other.flops)


def dense_degree(nodes: int) -> float:
    """The degree beyond which a minimum-degree ordering puts a node last."""
    return max(16.0, 10 * math.sqrt(nodes))


def estimate_fill(graph: Any, covers: Sequence[Array] = ()) -> Fill:
    """The fill under a minimum-degree ordering.

    Args:
        graph: A symmetric CSR matrix with positive entries.
        covers: Masks of nodes that touch every edge, so that separators can be made of them alone.
    """
    n = graph.shape[0]
    is_ordinary = np.diff(graph.indptr) <= dense_degree(n)
    last = n - int(is_ordinary.sum())
    border = Fill(float(n * last), float(n * last**2))
    if last:
        graph, covers = graph[is_ordinary][:, is_ordinary], [cover[is_ordinary] for cover in covers]
    fill = _by_levels(graph, covers)
    if fill.entries > 4 * graph.nnz:
        eliminated, rest = _eliminate(graph)
        if rest.shape[0] < graph.shape[0]:
            fill = min(fill, eliminated.plus(_by_levels(rest, ())))
    return fill.plus(border)


def _eliminate(graph: Any) -> tuple[Fill, Any]:
    """Eliminate independent nodes of low degree, in rounds, while that is cheap."""
    fill, work, generator = Fill(0.0, 0.0), 0, np.random.default_rng(0)
    while n := graph.shape[0]:
        degrees = np.diff(graph.indptr) - (graph.diagonal() > 0)
        work += 2 * graph.nnz + _ROUND_WORK
        is_free = work <= _FREE_WORK
        is_low = degrees <= (max(3, 1.5 * np.quantile(degrees, 0.1)) if is_free else 2)
        if 4 * graph.nnz > n**2 or not (is_free or 4 * is_low.sum() > n):
            break
        rank = np.where(is_low, degrees + generator.random(n), np.inf)
        has_edges, least = np.diff(graph.indptr) > 0, np.full(n, np.inf)
        least[has_edges] = np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1][has_edges])
        chosen = is_low & (rank <= least)
        counts = degrees[chosen].astype(float)
        fill = fill.plus(Fill(float(counts.sum()), float(counts @ counts)))
        rest = graph[~chosen]
        links = rest[:, chosen]
        graph = (rest[:, ~chosen] + links @ links.T).tocsr()
        graph.data[:] = 1
    return fill, graph


def _by_levels(graph: Any, covers: Sequence[Array]) -> Fill:
    """The fill that the levels of a breadth-first search suggest, as each is a separator."""
    if graph.nnz == 0:
        return Fill(0.0, 0.0)
    component, level = _levels(graph)
    fills = [_dissected(component, level)]
    for cover in filter(np.any, covers):
        inner = _dissected(component[cover], level[cover] // 2)
        degrees = np.diff(graph.indptr)[~cover].astype(float)
        fills.append(inner.plus(Fill(float(degrees.sum()), float(degrees @ degrees))))
    return min(fills)


def _levels(graph: Any) -> tuple[Array, Array]:
    """Each node's component, and its distance from one node of that."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n = graph.shape[0]
    count, component = connected_components(graph, connection="strong")
    roots = np.empty(count, graph.indices.dtype)
    roots[component] = np.arange(n)
    # One more node, joined to every root, lets one search cover all components.
    indices = np.concatenate([graph.indices, roots])
    starts = np.append(graph.indptr, indices.size).astype(indices.dtype)
    rooted = csr_array((np.ones(indices.size), indices, starts), shape=(n + 1, n + 1))
    parent = breadth_first_order(rooted, n)[1]
    parent[n], level = n, np.append(np.ones(n, np.int32), np.int32(0))
    while (parent != n).any():  # each pass doubles the stretch of the path that is counted
        level, parent = level + level[parent], parent[parent]
    return component, level[:n] - 1


def _dissected(component: Array, level: Array) -> Fill:
    """The fill of nested dissection, or of the band that the levels form if that is less.

    A level of w nodes that encloses v of them stands for the separators of all parts of size v.
    """
    depths = np.zeros(component.max() + 1, int)
    np.maximum.at(depths, component, level.astype(int) + 1)
    owner = np.repeat(np.arange(depths.size), depths)
    first = np.cumsum(depths) - depths
    widths = np.bincount(first[component] + level).astype(float)
    sizes = np.bincount(component).astype(float)
    volumes = np.maximum(np.cumsum(widths) - (np.cumsum(sizes) - sizes)[owner], 1)
    doublings = np.log2(volumes / np.maximum(volumes - widths, volumes / 2))
    parts = sizes[owner] / volumes * doublings
    entries = np.minimum(1.5 * widths.dot(widths), 1.5 * np.dot(parts, widths**2))
    flops = np.minimum(2.5 * np.sum(widths**3), 4 * np.dot(parts, widths**3))
    full = Fill(float(np.sum(sizes**2) / 2), float(np.sum(sizes**3) / 3))
    return min(Fill(float(entries), float(flops)), full)
