"""The sum of the lengths of groups of any sizes: the penalty of the group lasso."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import device, is_floating, like, namespace, to_numpy, total, widen
from splitting._core.blocks import Array
from splitting._core.caching import Memo, cached
from splitting._core.validation import common_shape
from splitting.functions._base import StepLength
from splitting.functions._catalogue.shared.base import CatalogueFunction, on_arrays
from splitting.functions._catalogue.shared.entries import narrow, root, squared
from splitting.functions._catalogue.shared.groups import ball_scale, in_ball, shortening
from splitting.functions._catalogue.shared.printing import describe


class GroupL2(CatalogueFunction):
    """Σ w_g ‖x_g‖ over disjoint groups g of any sizes.

    The conjugate is the indicator of ‖y_g‖ ≤ w_g.

    Args:
        groups: An integer for each entry of x. Entries with the same integer form a group.
        weight: w ≥ 0, a number or one for each group, in the rising order of their integers. If
            some integers are unused, it may instead have an entry for each from 0 to the largest.

    >>> GroupL2([0, 0, 1]).prox([3.0, 4.0, 2.0], 1.0)
    array([2.4, 3.2, 1. ])
    """

    is_finite = is_homogeneous = is_absolute = True

    def __init__(self, groups: Any, weight: Any = 1.0) -> None:
        self.groups = self._take("groups", groups, live=True, real=True)
        self.weight = self._take("weight", weight, live=True, nonnegative=True)
        self.shape = common_shape(groups=self.groups)
        if self.shape is None:
            raise ValueError(f"groups must give an integer for each entry, got the number {groups}")
        self._indices = Memo()
        _ = self._partition  # checks the groups against the weights

    @cached
    def _partition(self) -> _Partition:
        return _partition(to_numpy(self.groups).reshape(-1), getattr(self.weight, "shape", ()))

    def _tables(self, x: Array) -> _Partition:
        """The partition, with its indices in x's library and on its device."""

        def move(x: Array) -> _Partition:
            *indices, runs = self._partition
            entries, group, weight = (namespace(x).asarray(i, device=device(x)) for i in indices)
            return _Partition(entries, group, weight, runs)

        return self._indices.get(x, move)

    def _weights_at(self, x: Array) -> Any:
        weight = like(self.weight, x)
        if not getattr(weight, "ndim", 0):
            return weight
        return namespace(x).take(weight, self._tables(x).weight_of_group)

    def _lengths(self, x: Array) -> Array:
        xp, tables = namespace(x), self._tables(x)
        squares = xp.reshape(squared(widen(x)), (-1,))
        if xp is np:
            return narrow(root(np.bincount(tables.group_of_entry, squares)), x)
        # The array API has no sum by index, but the groups of one size are the rows of a matrix.
        squares, sums, start = xp.take(squares, tables.entries_by_group), [], 0
        for size, count in tables.runs:
            rows = xp.reshape(squares[start : start + size * count], (count, size))
            sums.append(xp.sum(rows, axis=1))
            start += size * count
        return narrow(root(xp.concat(sums)), x)

    def _project(self, x: Array, radii: Any) -> Array:
        xp, factors = namespace(x), shortening(self._lengths(x), radii)
        return x * xp.reshape(xp.take(factors, self._tables(x).group_of_entry), x.shape)

    @on_arrays
    def __call__(self, x: Array) -> float:
        x = widen(x)
        return total(self._weights_at(x) * self._lengths(x))

    @on_arrays
    def prox(self, x: Array, step: StepLength) -> Array:
        return x - self._project(x, step * self._weights_at(x))

    @on_arrays
    def conjugate_value(self, y: Array) -> float:
        return in_ball(self._lengths(y), self._weights_at(y))

    @on_arrays
    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        return self._project(y, self._weights_at(y))

    @on_arrays
    def conjugate_scale(self, y: Array) -> float:
        return ball_scale(self._lengths(y), self._weights_at(y))

    def __repr__(self) -> str:
        return describe(self, groups=(self.groups, None), weight=(self.weight, 1))


class _Partition(NamedTuple):
    """The groups of a flat array, numbered from the smallest group to the largest."""

    entries_by_group: Array
    group_of_entry: Array
    weight_of_group: Array
    runs: list[tuple[int, int]]
    """Each size of group, and how many groups have it."""


def _partition(groups: Array, weight_shape: tuple[int, ...]) -> _Partition:
    if is_floating(groups) and (fractions := groups[groups != np.round(groups)]).size:
        raise ValueError(f"groups must hold integers, but has the value {fractions[0]:g}")
    labels, rank_of_entry, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if tuple(weight_shape) in ((), labels.shape):
        weight_of_rank = np.arange(labels.size)
    elif labels[0] >= 0 and tuple(weight_shape) == (int(labels[-1]) + 1,):
        weight_of_rank = labels.astype(int)
    else:
        raise ValueError(
            f"weight has shape {tuple(weight_shape)}, but there are {labels.size} groups: "
            "give one weight for each group"
        )
    by_size = np.argsort(sizes, kind="stable")
    group_of_entry = np.argsort(by_size)[rank_of_entry]
    runs = [(int(s), int(n)) for s, n in zip(*np.unique(sizes, return_counts=True), strict=True)]
    entries = np.argsort(group_of_entry, kind="stable")
    return _Partition(entries, group_of_entry, weight_of_rank[by_size], runs)
