"""A product-space problem, leaf by leaf."""

from __future__ import annotations

from splitting._core.arrays import compact_zeros, is_compact_zero
from splitting._core.blocks import Shape, Vector, assemble, is_product, leaf_shapes, leaves
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction
from splitting.operators import LinearOperator


def leaf_functions(f: ProxFunction, shape: Shape) -> list[ProxFunction] | None:
    """The functions of single leaves whose sum is f; None if f does not separate so."""
    if not is_product(shape):
        return [f]
    if not (blocks := f._by_block()):
        return None
    parts = [leaf_functions(part, inner) for part, inner in zip(blocks, shape, strict=True)]
    return None if None in parts else [leaf for part in parts for leaf in part or ()]


def leaf_links(link: Link) -> dict[tuple[int, int], Link] | None:
    """The link's non-zero entries, by (target leaf, source leaf); None if they are not known."""
    entries = link.operator.block_entries()
    if entries is None:
        return None
    return {
        ((j, i) if link.adjoint else (i, j)): Link(entry, link.adjoint)
        for (i, j), entry in entries.items()
    }


def some_entries(link: Link, entries: dict[tuple[int, int], Link]) -> Link:
    """The link with only these of its `leaf_links`."""
    blocks = {((j, i) if link.adjoint else (i, j)): e.operator for (i, j), e in entries.items()}
    return Link(_SomeBlocks(link.operator, blocks), link.adjoint)


class _SomeBlocks(LinearOperator):
    def __init__(self, K: LinearOperator, blocks: dict[tuple[int, int], LinearOperator]) -> None:
        super().__init__(K.in_shape, K.out_shape)
        self._blocks = blocks

    def block_entries(self) -> dict[tuple[int, int], LinearOperator]:
        return self._blocks

    def apply(self, x: Vector) -> Vector:
        return _summed(Link(self), x, self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        return _summed(Link(self, adjoint=True), y, self.in_shape)


def _summed(link: Link, vector: Vector, shape: Shape) -> Vector:
    sources = leaves(vector)
    sums = [compact_zeros(own, sources[0]) for own in leaf_shapes(shape)]
    for (i, j), entry in (leaf_links(link) or {}).items():
        image = entry(sources[j])
        sums[i] = image if is_compact_zero(sums[i]) else sums[i] + image
    return assemble(shape, sums)
