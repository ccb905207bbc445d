"""Picking entries of an array, by a mask or by indices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import as_array, device, namespace, to_numpy
from splitting._core.blocks import Array, Vector
from splitting._core.caching import Memo
from splitting.operators._axes import array_shape
from splitting.operators._casts import table_like
from splitting.operators._checked import CheckedOperator
from splitting.operators._gram import Gram
from splitting.operators._matrices import one_entry_a_row


class Sampling(CheckedOperator):
    """x ↦ x[where], for a mask or for indices.

    Indices may be negative and may repeat: the adjoint adds up the samples of an entry, and ‖K‖²
    is the largest number of them.

    Args:
        where: A boolean mask, an integer array into the flattened x, or a tuple of one integer
            array for each axis.
        shape: The shape of x. A mask needs none.

    >>> Sampling([True, False, True]) @ [1, 2, 3]
    array([1., 3.])
    >>> Sampling([1, 1], shape=3).H @ [1, 2]
    array([0., 3., 0.])
    """

    _derived = ("_indices",)

    def __init__(self, where: Any, shape: int | Sequence[int] | None = None) -> None:
        in_shape, indices = _flat_indices(where, None if shape is None else array_shape(shape))
        super().__init__(in_shape, indices.shape)
        for part in where if isinstance(where, tuple) else [where]:
            self._watch("where", part)
        self._indices = indices.ravel()
        self._repeats = int(np.bincount(self._indices).max())
        self._tables, self._counts = Memo(), Memo()

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        xp = namespace(x)
        indices = self._indices if xp is np else self._tables.get(x, self._gathers)[0]
        return xp.reshape(xp.take(xp.reshape(x, (-1,)), indices), self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        xp = namespace(y)
        y = xp.reshape(y, (-1,))
        if xp is np:
            out = np.zeros(math.prod(self.in_shape), y.dtype)
            if self._repeats == 1:
                out[self._indices] = y
            else:
                np.add.at(out, self._indices, y)
            return out.reshape(self.in_shape)
        _, *partners, first = self._tables.get(y, self._gathers)
        y = xp.concat([y, xp.zeros_like(y[:1])])
        for partner in partners:
            y = y + xp.take(y, partner)
        return xp.reshape(xp.take(y, first), self.in_shape)

    def apply_gram(self, x: Vector) -> Vector:
        x = self._input(x)
        return x * self._counts.get(x, lambda x: table_like(self.gram_structure().eigenvalues, x))

    def _gathers(self, x: Array) -> list[Array]:
        """The indices, and tables that write the adjoint as gathers: the array API has no scatter.

        The samples of one entry form a chain, which ends at a zero appended to y. Each table of
        partners doubles the stretch of its chain that a sample has summed; the last table finds
        each entry's first sample.
        """
        end = self._indices.size
        order = np.argsort(self._indices, kind="stable")
        linked = np.diff(self._indices[order]) == 0
        partner = np.full(end + 1, end)
        partner[order[:-1][linked]] = order[1:][linked]
        tables = [self._indices]
        for _ in range((self._repeats - 1).bit_length()):
            tables.append(partner)
            partner = partner[partner]
        heads = order[np.append(True, ~linked)]
        first = np.full(math.prod(self.in_shape), end)
        first[self._indices[heads]] = heads
        return [namespace(x).asarray(table, device=device(x)) for table in [*tables, first]]

    def _norm(self, template: Vector | None) -> float:
        return math.sqrt(self._repeats)

    def as_matrix(self) -> Any:
        ones = np.ones(self._indices.size)
        return one_entry_a_row(ones, self._indices.copy(), math.prod(self.in_shape))

    def gram_structure(self) -> Gram:
        counts = np.bincount(self._indices, minlength=math.prod(self.in_shape))
        return Gram(counts.astype(float).reshape(self.in_shape))

    def cogram_structure(self) -> Gram | None:
        return Gram(1.0) if self._repeats == 1 else None

    def weighted_gram_structure(self, weights: Array) -> Gram:
        return Gram(self.adjoint(weights))


def _flat_indices(where: Any, shape: tuple[int, ...] | None) -> tuple[tuple[int, ...], Array]:
    """The shape of the sampled array, and non-negative indices into its flattening."""
    per_axis = isinstance(where, tuple) and len(where) > 0 and all(map(_has_axes, where))
    table = _per_axis(where) if per_axis else _as_numpy(where)
    if table.size == 0 or (table.dtype == bool and not table.any()):
        raise ValueError("where selects no entry")
    if table.dtype == bool:
        if shape not in (None, table.shape):
            raise ValueError(f"where is a mask of shape {table.shape}, but shape is {shape}")
        return array_shape(table.shape), np.flatnonzero(table)
    if table.dtype.kind not in "iu":
        raise TypeError(f"where must hold booleans or integers, got dtype {table.dtype}")
    if shape is None:
        raise TypeError("where holds indices, so shape is needed; a mask must have dtype bool")
    if not per_axis:
        return shape, _wrapped(np.atleast_1d(table), math.prod(shape))
    if len(table) != len(shape):
        raise ValueError(f"where has indices for {len(table)} axes, but shape is {shape}")
    return shape, np.ravel_multi_index(tuple(map(_wrapped, table, shape)), shape)


def _has_axes(part: Any) -> bool:
    return isinstance(part, Sequence) or getattr(part, "ndim", 0) > 0


def _per_axis(where: tuple[Any, ...]) -> Array:
    parts = [_as_numpy(part) for part in where]
    try:
        return np.array(np.broadcast_arrays(*parts))
    except ValueError:
        shapes = [part.shape for part in parts]
        raise ValueError(f"where has indices of shapes {shapes}, which do not broadcast") from None


def _as_numpy(values: Any) -> Array:
    return to_numpy(as_array("where", values))


def _wrapped(indices: Array, length: int) -> Array:
    for index in (int(indices.min()), int(indices.max())):
        if not -length <= index < length:
            raise ValueError(f"where has the index {index}, out of range for {length} entries")
    return indices.astype(np.intp) % length
