"""A derivative that states its blocks, so that each block of x can get its own step length."""

from __future__ import annotations

from collections.abc import Callable

from splitting._core.arrays import zeros_like
from splitting._core.blocks import Array, Vector, assemble, leaves
from splitting.operators import FromCallables, LinearOperator


def with_blocks(J: LinearOperator, x: Vector, u: Vector) -> LinearOperator:
    """J, which takes vectors like x to vectors like u."""
    return J if J.block_entries() else _WithBlocks(J, x, u)


class _WithBlocks(LinearOperator):
    def __init__(self, J: LinearOperator, x: Vector, u: Vector) -> None:
        super().__init__(J.in_shape, J.out_shape)
        self.J = J
        self._entries: dict[tuple[int, int], LinearOperator] = {
            (i, j): FromCallables(
                _between(J.apply, x, j, i), _between(J.adjoint, u, i, j), a.shape, b.shape
            )
            for i, b in enumerate(leaves(u))
            for j, a in enumerate(leaves(x))
        }

    def apply(self, x: Vector) -> Vector:
        return self.J.apply(x)

    def adjoint(self, y: Vector) -> Vector:
        return self.J.adjoint(y)

    def block_entries(self) -> dict[tuple[int, int], LinearOperator]:
        return self._entries

    def __repr__(self) -> str:
        return repr(self.J)


def _between(
    linear: Callable[[Vector], Vector], template: Vector, source: int, target: int
) -> Callable[[Array], Array]:
    """What one block of the argument adds to one block of the value."""

    def part(block: Array) -> Array:
        blocks = leaves(zeros_like(template))
        blocks[source] = block
        return leaves(linear(assemble(tuple(template.shape), blocks)))[target]

    return part
