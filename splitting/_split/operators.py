"""The operators that a split needs, and the recognition of one that occurs twice."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from splitting._core.arrays import is_complex, norm, random_like, zeros
from splitting._core.blocks import Blocks, Shape, Vector, leaf_shapes
from splitting._core.caching import Memo, attributes
from splitting._core.pieces import Piece, all_tested, arrays_in
from splitting.operators import Gram, Identity, LinearOperator, Stack


class Pick(LinearOperator):
    """(x₁, …, xₙ) ↦ xᵢ."""

    is_tested = True

    def __init__(self, shape: Shape, index: int) -> None:
        super().__init__(shape, shape[index])
        self.index = index

    def apply(self, x: Vector) -> Vector:
        return 1.0 * x[self.index]

    def adjoint(self, y: Vector) -> Vector:
        blocks = enumerate(self.in_shape)
        return Blocks(1.0 * y if i == self.index else zeros(shape, y) for i, shape in blocks)

    def norm_bound(self) -> float:
        return 1.0

    def cogram_structure(self) -> Gram | None:
        return Gram(1.0)

    def block_entries(self) -> dict[tuple[int, int], LinearOperator] | None:
        first = sum(len(leaf_shapes(shape)) for shape in self.in_shape[: self.index])
        return {
            (k, first + k): Identity(leaf) for k, leaf in enumerate(leaf_shapes(self.out_shape))
        }

    def __repr__(self) -> str:
        return f"Pick(block {self.index})"


class SharedStack(Stack, keep_facts=True):
    """A `Stack` of products BᵢAᵢ that applies each distinct Aᵢ once. None stands for Bᵢ = I."""

    def __init__(self, rows: Sequence[tuple[LinearOperator | None, LinearOperator]]) -> None:
        super().__init__([after(B, A) for B, A in rows])
        self._outer = [B for B, _ in rows]
        self._distinct = list({id(A): A for _, A in rows}.values())
        self._indices = [[A is other for other in self._distinct].index(True) for _, A in rows]

    def apply(self, x: Vector) -> Vector:
        images = [A.apply(x) for A in self._distinct]
        rows = zip(self._outer, self._indices, strict=True)
        return Blocks(1.0 * images[k] if B is None else B.apply(images[k]) for B, k in rows)

    def adjoint(self, y: Vector) -> Vector:
        sums: dict[int, Vector] = {}
        for B, k, block in zip(self._outer, self._indices, self._output(y), strict=True):
            back = block if B is None else B.adjoint(block)
            sums[k] = sums[k] + back if k in sums else back
        first, *others = (self._distinct[k].adjoint(total) for k, total in sums.items())
        return sum(others, first)


def stacked(rows: Sequence[tuple[LinearOperator | None, LinearOperator]]) -> LinearOperator:
    """The stack of the products BᵢAᵢ."""
    if len({id(A) for _, A in rows}) < len(rows):
        return SharedStack(rows)
    return Stack([after(B, A) for B, A in rows])


def after(B: LinearOperator | None, A: LinearOperator | None) -> Any:
    """BA, where None is the identity."""
    return A if B is None else B if A is None else B @ A


def is_same(a: Any, b: Any) -> bool:
    """Whether two operators are one, or were built in one way from the very same data."""
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, Piece):
        a, b = _state(a), _state(b)
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(is_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(is_same, a, b))
    return isinstance(a, int | float | complex | str) and bool(a == b)


def _state(piece: Piece) -> dict[str, Any]:
    """The attributes that define a piece."""
    derived = ("_cache", "_sources", "_norm_is_estimate")
    held = attributes(piece).items()
    return {k: v for k, v in held if k not in derived and not isinstance(v, Memo)}


def is_identity(A: LinearOperator, like: Vector) -> bool:
    if A.in_shape != A.out_shape or arrays_in(A):
        return False
    gram = A.gram_structure()
    if gram is None or not gram.is_scalar or gram.eigenvalues != 1:
        return False
    x = random_like(zeros(A.in_shape, like), np.random.default_rng(0))
    if norm(A.apply(x) - x) != 0:
        return False
    try:  # on real vectors, conjugation is the identity too
        return norm(A.apply(1j * x) - 1j * x) == 0
    except (TypeError, ValueError):
        return True


def makes_complex(A: LinearOperator, like: Vector) -> bool:
    """Whether the adjoint returns complex vectors, and so makes the unknown complex."""
    if A.stencil():  # its weights are real
        return is_complex(like)
    if isinstance(like, np.ndarray) and all_tested(A):  # the tables that A keeps are then smaller
        like = np.zeros((), np.complex64 if is_complex(like) else np.float32)
    return is_complex(A.adjoint(A.apply(zeros(A.in_shape, like))))
