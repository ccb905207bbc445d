"""Costly values that follow from a matrix, kept for later problems for as long as it lives."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from splitting._core.arrays import epsilon, is_complex, namespace
from splitting._core.blocks import Vector
from splitting._core.checksums import checksum
from splitting._core.pieces import pieces_in
from splitting._core.sparse import is_sparse
from splitting.operators._base import LinearOperator
from splitting.operators._matrices import library_of, matrix_of
from splitting.operators._pylops.foreign import ForeignOperator

T = TypeVar("T")
_Slots = dict[Hashable, tuple[Hashable, Any]]

_MOST_OWNERS = 8  # a user who holds many matrices must not hold the factors of all
_SHARED: dict[int, _Slots] = {}  # by the id of the owner, in the order of their last use


class Shelf:
    """A cache of one value for each name, shared by all shelves whose operators hold one array.

    A value is returned only for inputs with the same entries, so it equals what would be computed.
    It must not refer to its inputs, which would then never be freed.
    """

    def __init__(self, *operators: Any) -> None:
        self._own: _Slots = {}
        pieces = pieces_in(*operators)
        # The owner is an object of the user's if possible, as that outlives a problem's pieces.
        given = [source.array for piece in pieces for source in piece._sources]
        arrays = [A for A in given if isinstance(A, np.ndarray) or is_sparse(A)]
        foreign = [piece.operator for piece in pieces if isinstance(piece, ForeignOperator)]
        owner = [*sorted(arrays, key=lambda A: -A.size), *foreign, pieces[-1]][0]
        if id(owner) not in _SHARED:
            weakref.finalize(owner, _SHARED.pop, id(owner), None)
        self._shared = _SHARED[id(owner)] = _SHARED.pop(id(owner), {})
        for earlier in list(_SHARED)[:-_MOST_OWNERS]:
            _SHARED.pop(earlier, None)

    def get(self, name: Hashable, make: Callable[[], T], *inputs: Any) -> T:
        """make(), which must depend on nothing but the inputs: numbers and NumPy or SciPy data."""
        key = tuple(map(_digest, inputs))
        for slots in (self._own, self._shared):
            if (found := slots.get(name)) and found[0] == key:
                break
        else:
            self._own.pop(name, None)
            self._shared.pop(name, None)
            found = key, make()
        self._own[name] = self._shared[name] = found
        return cast(T, found[1])


def kept_with_matrix(
    K: LinearOperator, name: str, make: Callable[[], T], template: Vector | None, *inputs: Any
) -> T:
    """make(), which is kept on K's shelf if K has a NumPy or SciPy matrix.

    It must depend only on that matrix, the template's precision and field, and the inputs.
    """
    A = matrix_of(K, cast=False) if template is None or namespace(template) is np else None
    if A is None or library_of(A) is not np:
        return make()
    kind = () if template is None else (epsilon(template), is_complex(template))
    return Shelf(K).get(name, make, A, kind, *inputs)


def _digest(value: Any) -> Hashable:
    if np.ndim(value) < 2:
        return np.asarray(value).tobytes()
    order = value.format if is_sparse(value) else value.strides
    return value.shape, value.dtype, order, checksum(value)
