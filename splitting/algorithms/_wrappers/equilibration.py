"""Diagonal scalings that give a matrix's rows, and its columns, equal Euclidean norms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from splitting._core.arrays import as_float, like, namespace, number, widen, zeros
from splitting._core.blocks import Array
from splitting.operators import Diagonal, LinearOperator
from splitting.operators._base import norm_bound

_SWEEPS = 4  # few, since a pattern of zeros can rule out an exact balance and drive the rest to 0

Diagonals = tuple[Array | None, ...]


def equilibrated(
    entries: Mapping[tuple[int, int], LinearOperator],
    x: Sequence[Array],
    y: Sequence[Array],
    columns: Sequence[float],
    rows: Sequence[float],
) -> tuple[Diagonals, Diagonals]:
    """T and S, leaf by leaf, that balance √S·K·√T, each with a geometric mean of 1.

    `columns` and `rows` give each leaf the power, from 0 to 1, to which it is balanced. A leaf gets
    None if that is 0, or if one of its entries of K is not a matrix.
    """
    squares = {place: _squared(entry.as_matrix()) for place, entry in entries.items()}
    scalings: list[dict[int, Array]] = [{}, {}]  # flat, by side (0 for rows) and leaf
    for side, (powers, arrays) in enumerate([(rows, y), (columns, x)]):
        for k, power in enumerate(powers):
            own = [square for place, square in squares.items() if place[side] == k]
            if power and own and not any(square is None for square in own):
                scalings[side][k] = _ones(own[0].shape[side], arrays[k])
    for _ in range(_SWEEPS if all(scalings) else 1):
        for side in (1, 0):
            for k in scalings[side]:
                total = 0.0
                for place, square in squares.items():
                    if place[side] == k:
                        other = scalings[1 - side].get(place[1 - side])
                        other = _ones(square.shape[1 - side], x[0]) if other is None else other
                        total = total + (square.T if side else square) @ other
                scalings[side][k] = _reciprocal(total) ** (rows, columns)[side][k]

    def shaped(flat: Array | None, leaf: Array) -> Array | None:
        return None if flat is None else like(namespace(leaf).reshape(flat, leaf.shape), leaf)

    T, S = (
        tuple(shaped(scalings[side].get(k), leaf) for k, leaf in enumerate(arrays))
        for side, arrays in [(1, x), (0, y)]
    )
    return T, S


def scaled_norm(K: LinearOperator, T: Array | None, S: Array | None, x: Array) -> float:
    """A bound on ‖√S·K·√T‖."""
    if T is not None:
        K = K @ Diagonal(T**0.5)
    if S is not None:
        K = Diagonal(S**0.5) @ K
    return norm_bound(K, x)


def _squared(A: Any) -> Any:
    if A is None:
        return None
    return abs(A).astype(float).power(2) if hasattr(A, "tocsr") else widen(abs(as_float(A))) ** 2


def _ones(length: int, template: Array) -> Array:
    return widen(zeros((length,), template)) + 1.0


def _reciprocal(sums: Array) -> Array:
    """1/sums over its geometric mean. An empty row or column is treated like the fullest."""
    xp = namespace(sums)
    logarithms = xp.log(
        xp.where(sums > 0, sums, xp.zeros_like(sums) + (number(xp.max(sums)) or 1.0))
    )
    return xp.exp(xp.mean(logarithms) - logarithms)
