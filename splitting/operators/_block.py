"""Operators between product spaces."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from splitting._core.blocks import Blocks, Shape, Vector, is_product, leaf_shapes, size
from splitting._core.validation import checked_count
from splitting.operators._algebra import Composite, Entries, Parts, is_scaled_isometry
from splitting.operators._assembly import block_matrix, matrices_of
from splitting.operators._base import LinearOperator
from splitting.operators._gram import Gram, gram_sum


class _Grid(Composite):
    """Operators in rows and columns; a subclass says how its input splits into the columns."""

    def _set_blocks(self, name: str, rows: Sequence[Sequence[Any]]) -> None:
        self._blocks: Entries = {
            (i, j): _operator(K)
            for i, row in enumerate(rows)
            for j, K in enumerate(row)
            if K is not None
        }
        items = self._blocks.items()
        self._rows = [[(j, K) for (i, j), K in items if i == row] for row in range(len(rows))]
        self._columns = [[(i, K) for (i, j), K in items if j == c] for c in range(len(rows[0]))]
        self._heights = tuple(
            _common_shape(f"row {i} of {name}", "output", [K.out_shape for _, K in row])
            for i, row in enumerate(self._rows)
        )
        self._widths = tuple(
            _common_shape(f"column {j} of {name}", "input", [K.in_shape for _, K in column])
            for j, column in enumerate(self._columns)
        )

    def _norm(self, template: Vector | None) -> float:
        norms = np.zeros((len(self._rows), len(self._columns)))
        for place, K in self._blocks.items():
            norms[place] = self._norm_of(K, template)
        bound = float(np.linalg.norm(norms, 2))
        return bound if self._bound_is_attained() else self._tightened(bound, template)

    def _bound_is_attained(self) -> bool:
        """Whether the norm is that of the matrix of the blocks' norms."""
        if len(self._blocks) == len(self._rows) == len(self._columns):
            return True  # block diagonal, up to order
        if len(self._columns) == 1:
            parts = list(self._blocks.values())
        elif len(self._rows) == 1:
            parts = [K.H for K in self._blocks.values()]
        else:
            return False
        return sum(not is_scaled_isometry(K) for K in parts) <= 1

    def as_matrix(self) -> Any:
        if not (matrices := matrices_of(self._blocks.values())):
            return None
        blocks = dict(zip(self._blocks, matrices, strict=True))
        return block_matrix(blocks, [*map(size, self._heights)], [*map(size, self._widths)])

    def gram_structure(self) -> Gram | None:
        if len(self._blocks) > len(self._rows):
            return None  # two blocks in a row couple their columns
        sums = (gram_sum(K.gram_structure() for _, K in column) for column in self._columns)
        return _common_multiple(sums) if is_product(self.in_shape) else next(sums)

    def cogram_structure(self) -> Gram | None:
        if len(self._blocks) > len(self._columns):
            return None
        return _common_multiple(gram_sum(K.cogram_structure() for _, K in r) for r in self._rows)

    def _product_entries(self) -> Entries | None:
        top, left = _offsets(self._heights), _offsets(self._widths)
        entries: Entries = {}
        for (i, j), block in self._blocks.items():
            inner = block.block_entries()
            if inner is None:
                return None
            entries |= {(top[i] + k, left[j] + l): K for (k, l), K in inner.items()}
        return entries


def _common_multiple(grams: Iterable[Gram | None]) -> Gram | None:
    """The Gram of a product space from those of its blocks, if they are one multiple of I."""
    factors = {gram.eigenvalues if gram and gram.is_scalar else None for gram in grams}
    return Gram(factors.pop()) if len(factors) == 1 and None not in factors else None


def _operator(K: Any) -> LinearOperator:
    if isinstance(K, LinearOperator):
        return K
    from splitting.operators._pylops.conversion import as_operator

    return as_operator(K)


def _common_shape(where: str, side: str, shapes: list[Shape]) -> Shape:
    if not shapes:
        raise ValueError(f"{where} holds only None: give its shape with a ZeroOperator")
    if len(set(shapes)) > 1:
        raise ValueError(f"the operators in {where} need one {side} shape, but have {shapes}")
    return shapes[0]


def _offsets(shapes: Sequence[Shape]) -> list[int]:
    return [0, *itertools.accumulate(len(leaf_shapes(shape)) for shape in shapes)]


def _total(terms: list[Vector]) -> Vector:
    return sum(terms[1:], terms[0])


def _listed(name: str, items: Any) -> Sequence[Any]:
    if not isinstance(items, list | tuple):
        raise TypeError(f"{name} must be a list, got {type(items).__name__}")
    if not items:
        raise ValueError(f"{name} is empty")
    return items


class Stack(_Grid):
    """x ↦ (K₁x, …, Kₙx), as `Blocks`, for operators with one input shape.

    Args:
        operators: A list of operators, or of anything that `as_operator` takes.

    >>> from splitting.operators import Gradient, Identity
    >>> Stack([Identity(2), Gradient(2)]) @ [1, 3]
    Blocks([array([1., 3.]), array([[2., 0.]])])
    """

    _derived = ("_rows", "_columns")

    def __init__(self, operators: Sequence[Any]) -> None:
        self._set_blocks("operators", [[K] for K in _listed("operators", operators)])
        super().__init__(self._widths[0], self._heights)
        self.operators = tuple(self._blocks.values())

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return Blocks([K.apply(x) for K in self.operators])

    def adjoint(self, y: Vector) -> Vector:
        y, operators = self._output(y), self.operators
        x = operators[0].adjoint(y[0])
        for i in range(1, len(operators)):
            x = x + operators[i].adjoint(y[i])
        return x

    def apply_gram(self, x: Vector) -> Vector:
        x, (first, *others) = self._input(x), self.operators
        return sum((K.apply_gram(x) for K in others), first.apply_gram(x))

    def subsets(self, count: int) -> Parts:
        """Each row with its index; or, for fewer parts than rows, stacks of rows with slices."""
        if checked_count("count", count, least=1) >= len(self.operators):
            return [(K, row) for row, K in enumerate(self.operators)]
        places = (slice(first, None, int(count)) for first in range(int(count)))
        return [(Stack(self.operators[place]), place) for place in places]

    def weighted_gram_structure(self, weights: Any) -> Gram | None:
        pairs = zip(self.operators, weights, strict=True)
        return gram_sum(K.weighted_gram_structure(part) for K, part in pairs)

    def __repr__(self) -> str:
        return f"Stack({list(self.operators)!r})"


class BlockOperator(_Grid):
    """(xⱼ) ↦ (Σⱼ Kᵢⱼxⱼ), from `Blocks` to `Blocks`.

    Both sides are product spaces even if there is one row or one column. For a single output
    array, Σⱼ Kⱼxⱼ, write `Stack([K.H, L.H]).H`.

    Args:
        rows: A list of equally long lists, of operators and of None for zero.

    >>> from splitting.operators import Identity
    >>> I = Identity(1)
    >>> BlockOperator([[I, -I], [None, 2 * I]]) @ ([3], [1])
    Blocks([array([2.]), array([2.])])
    """

    _derived = ("_rows", "_columns")

    def __init__(self, rows: Sequence[Sequence[Any]]) -> None:
        lengths = [len(_listed(f"rows[{i}]", row)) for i, row in enumerate(_listed("rows", rows))]
        if len(set(lengths)) > 1:
            raise ValueError(f"rows must have equal lengths, got {lengths}")
        self._set_blocks("rows", rows)
        super().__init__(self._widths, self._heights)
        self.rows = tuple(
            tuple(self._blocks.get((i, j)) for j in range(lengths[0])) for i in range(len(rows))
        )

    def apply(self, x: Vector) -> Vector:
        x = self._input(x)
        return Blocks([_total([K.apply(x[j]) for j, K in row]) for row in self._rows])

    def adjoint(self, y: Vector) -> Vector:
        y = self._output(y)
        return Blocks([_total([K.adjoint(y[i]) for i, K in column]) for column in self._columns])


def blocks_of(K: LinearOperator) -> list[LinearOperator]:
    """K's non-zero blocks, or K itself if it states none."""
    return list((K.block_entries() or {(0, 0): K}).values())
