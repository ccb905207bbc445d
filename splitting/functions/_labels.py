"""Follows pandas labels through functions and operators, to find those that share an axis."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from splitting._core.blocks import Shape, leaf_shapes
from splitting._core.labels import Labels, labels_of, require_agreement
from splitting._core.pieces import Piece, pieces_in
from splitting.functions._base import ProxFunction
from splitting.functions._calculus.composition import Composed
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._calculus.separable import SeparableSum
from splitting.functions._calculus.sums import Sum
from splitting.functions._catalogue.quadratics.base import OperatorFunction
from splitting.functions._conjugate import Conjugate
from splitting.operators import Diagonal, Identity, LinearOperator, Matrix
from splitting.operators._algebra import Adjoint, _Product, _Scaled, _Sum
from splitting.operators._catalogue.columnwise import Columnwise
from splitting.operators._catalogue.elementary import RealPart


def require_aligned(
    on_x: Sequence[ProxFunction | None],
    F: ProxFunction | None = None,
    K: LinearOperator | None = None,
    **points: Any,
) -> None:
    """Refuse labels that disagree in Σ f(x) + F(Kx), with the points named x… and y… as x and y."""
    if not any(map(_labelled_data, pieces_in(*on_x, F, K))):
        return
    functions = [f for f in [*on_x, None if K else F] if f]
    shape = K.in_shape if K else next((f.shape for f in functions if f.shape is not None), None)
    if shape is None:
        return
    x = y = _space(shape)
    for f in functions:
        _follow_function(f, x)
    if K and F:
        _follow_function(F, y := _image(K, x))
    for name, point in points.items():
        space = x if name.startswith("x") else y
        blocks = point if len(space) > 1 and isinstance(point, list | tuple) else [point]
        _mark(space, [labels_of(name, block) for block in blocks])


class _Axis:
    """An axis of some array. Axes that turn out to be one are joined, and pool their labels."""

    def __init__(self, length: int) -> None:
        self.length = length
        self._labels: list[Labels] = []
        self._joined = [self]

    def mark(self, labels: Labels) -> None:
        for axis in self._joined:
            for known in axis._labels:
                require_agreement(known, labels)
        self._labels.append(labels)

    def join(self, other: _Axis) -> None:
        if other._joined is not self._joined:
            others = other._joined
            for labels in [labels for axis in others for labels in axis._labels]:
                self.mark(labels)
            self._joined.extend(others)
            for axis in others:
                axis._joined = self._joined


_Space = list[list[_Axis]]
"""The axes of each leaf of a vector."""


def _space(shape: Shape) -> _Space:
    return [list(map(_Axis, leaf)) for leaf in leaf_shapes(shape)]


def _labelled_data(piece: Piece) -> list[list[Labels]]:
    found = (labels_of(source.name, source.array) for source in piece._sources)
    return [axes for axes in found if axes]


def _mark(space: _Space, arrays: Sequence[Sequence[Labels]]) -> None:
    """Label a space by arrays of its shape: any number on one leaf, or else one for each leaf."""
    if len(space) in (1, len(arrays)):
        for leaf, axes in zip(itertools.cycle(space), arrays):
            if [axis.length for axis in leaf] == [len(labels.entries) for labels in axes]:
                for axis, labels in zip(leaf, axes, strict=True):
                    axis.mark(labels)


def _join(x: _Space, y: _Space) -> None:
    """Join the axes that broadcasting pairs."""
    for left, right in zip(x, y, strict=True):
        for a, b in zip(reversed(left), reversed(right), strict=False):
            if a.length == b.length:
                a.join(b)


def _follow_function(f: ProxFunction, x: _Space) -> None:
    if isinstance(f, OperatorFunction):
        y = _image(f._operator, x)
        _mark(y, _labelled_data(f))
        if f._operator_is_hessian:
            _join(x, y)
        return
    _mark(x, _labelled_data(f))
    match f:
        case Composed():
            _follow_function(f.inner, _image(f.operator, x))
        case Forwarding() if not f._rearranges:
            _follow_function(f.inner, x)
        case Conjugate():
            _follow_function(f.primal, x)
        case Sum():
            for term in f.terms:
                _follow_function(term, x)
        case SeparableSum():
            # Where blocks are nested, only the parts' own shapes tell whose leaves are whose.
            counts = [len(leaf_shapes(part.shape or ())) for part in f.parts]
            if sum(counts) == len(x):
                ends = itertools.accumulate(counts)
                for part, count, end in zip(f.parts, counts, ends, strict=True):
                    _follow_function(part, x[end - count : end])


def _image(K: LinearOperator, x: _Space) -> _Space:
    y = _space(K.out_shape)
    _follow_operator(K, x, y)
    return y


def _follow_operator(K: LinearOperator, x: _Space, y: _Space) -> None:
    match K:
        case Matrix():
            for rows, columns in _labelled_data(K):
                _mark(y, [[rows]])
                _mark(x, [[columns]])
        case Diagonal():
            d = _space(tuple(K.d.shape))
            _mark(d, _labelled_data(K))
            _join(d, y)
            _join(x, y)
        case Identity() | RealPart():
            _join(x, y)
        case Adjoint():
            _follow_operator(K.inner, y, x)
        case _Scaled():
            _follow_operator(K.inner, x, y)
        case _Sum():
            for term in K.terms:
                _follow_operator(term, x, y)
        case _Product():
            _follow_operator(K.left, _image(K.right, x), y)
        case Columnwise():
            x[0][-1].join(y[0][-1])
            _follow_operator(K.inner, [x[0][:-1]], [y[0][:-1]])
        case _:
            for (i, j), block in (K.block_entries() or {}).items():
                if block is not K:
                    _follow_operator(block, [x[j]], [y[i]])
