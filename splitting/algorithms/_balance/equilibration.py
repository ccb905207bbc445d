"""Diagonal scalings that give a matrix's rows, and its columns, equal norms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import (
    as_float,
    like,
    namespace,
    number,
    widen,
    zeros,
)
from splitting._core.blocks import Array
from splitting.operators import Diagonal, LinearOperator
from splitting.operators._base import norm_bound
from splitting.operators._shelf import kept_with_matrix

_RUIZ_SWEEPS = 10
_SWEEPS = 4  # few, since a pattern of zeros can rule out an exact balance and drive the rest to 0

Diagonals = tuple[Array | None, ...]
_Scalings = list[dict[int, Array]]
"""Flat arrays, by side (0 for rows) and leaf."""


def equilibrated(
    matrices: Mapping[tuple[int, int], Any],
    x: Sequence[Array],
    y: Sequence[Array],
    columns: Sequence[float],
    rows: Sequence[float],
) -> tuple[Diagonals, Diagonals]:
    """T and S, leaf by leaf, that balance √S·K·√T, each with a geometric mean of 1.

    Args:
        matrices: K's entries by (row leaf, column leaf), with None for one that is no matrix.
        x: The leaves of K's argument.
        y: The leaves of its result.
        columns: For each leaf, the power from 0 to 1 to which it is balanced. A leaf gets None if
            that is 0, or if one of its entries of K is no matrix.
        rows: The same.
    """
    squares = {place: _squared(A) for place, A in matrices.items()}
    scalings: _Scalings = [{}, {}]
    for side, (powers, arrays) in enumerate([(rows, y), (columns, x)]):
        for k, power in enumerate(powers):
            own = [square for place, square in squares.items() if place[side] == k]
            if power and own and not any(square is None for square in own):
                scalings[side][k] = _ones(own[0].shape[side], arrays[k])
    if all(scalings) and isinstance(x[0], np.ndarray) and {rows[k] for k in scalings[0]} == {1.0}:
        _ruiz(squares, scalings)
    for _ in range(_SWEEPS if all(scalings) else 1):
        for side in (1, 0):
            for k in scalings[side]:
                total = 0.0
                for place, square in squares.items():
                    if place[side] == k:
                        other = scalings[1 - side].get(place[1 - side])
                        other = _ones(square.shape[1 - side], x[0]) if other is None else other
                        total = total + (square.T if side else square) @ other
                scalings[side][k] = _reciprocal(total, (rows, columns)[side][k])

    def shaped(flat: Array | None, leaf: Array) -> Array | None:
        return None if flat is None else like(namespace(leaf).reshape(flat, leaf.shape), leaf)

    T, S = (
        tuple(shaped(scalings[side].get(k), leaf) for k, leaf in enumerate(arrays))
        for side, arrays in [(1, x), (0, y)]
    )
    return T, S


def normalised(curvatures: Array, x: Array) -> Array:
    """Steps in inverse proportion to the curvatures, with a geometric mean of 1."""
    return like(_reciprocal(widen(curvatures), 1.0), x)


def scaled_norm(K: LinearOperator, T: Array | None, S: Array | None, x: Array) -> float:
    """A bound on ‖√S·K·√T‖."""

    def bound() -> float:
        right = K if T is None else K @ Diagonal(T**0.5)
        return norm_bound(right if S is None else Diagonal(S**0.5) @ right, x)

    scalings = [() if P is None else P for P in (T, S)]
    # The bound depends on K's own, which the user may have stated.
    return kept_with_matrix(K, "scaled norm", bound, x, norm_bound(K, x), *scalings)


def _ruiz(squares: Mapping[tuple[int, int], Any], scalings: _Scalings) -> None:
    """Bring each row's and each column's largest entry to 1, which every pattern allows."""
    known = {p: s for p, s in squares.items() if p[0] in scalings[0] and p[1] in scalings[1]}
    known = {p: s.tocoo() if hasattr(s, "tocoo") else s for p, s in known.items()}
    for _ in range(_RUIZ_SWEEPS):
        largest = [{k: np.zeros_like(v) for k, v in side.items()} for side in scalings]
        for (i, j), square in known.items():
            S, T = scalings[0][i], scalings[1][j]
            if isinstance(square, np.ndarray):
                scaled = S[:, None] * square * T
                np.maximum(largest[0][i], scaled.max(axis=1), out=largest[0][i])
                np.maximum(largest[1][j], scaled.max(axis=0), out=largest[1][j])
            else:
                scaled = S[square.row] * square.data * T[square.col]
                np.maximum.at(largest[0][i], square.row, scaled)
                np.maximum.at(largest[1][j], square.col, scaled)
        for side, maxima in zip(scalings, largest, strict=True):
            for k, top in maxima.items():
                side[k] = side[k] / np.sqrt(np.where(top > 0, top, 1.0))


def _squared(A: Any) -> Any:
    if A is None:
        return None
    return abs(A).astype(float).power(2) if hasattr(A, "tocsr") else widen(abs(as_float(A))) ** 2


def _ones(length: int, template: Array) -> Array:
    return widen(zeros((length,), template)) + 1.0


def _reciprocal(sums: Array, power: float) -> Array:
    """sums to the −power, over its geometric mean. An empty row or column counts as the fullest."""
    xp = namespace(sums)
    fullest = xp.zeros_like(sums) + (number(xp.max(sums)) or 1.0)
    logarithms = xp.log(xp.where(sums > 0, sums, fullest))
    return xp.exp(power * (xp.mean(logarithms) - logarithms))
