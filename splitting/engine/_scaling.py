"""Step lengths that differ from leaf to leaf, or from entry to entry."""

from __future__ import annotations

from typing import Any, NamedTuple

from splitting._core.blocks import Array, Shape, Vector, assemble


class Scaling(NamedTuple):
    """A positive diagonal P by which a block's steps are longer: per leaf, a number times an array.

    The plan then runs in the inner product ⟨P⁻¹·, ·⟩, where K* is PK* and ∇E is P∇E.
    """

    scalars: tuple[float, ...]
    diagonals: tuple[Array | None, ...]

    def leaves(self) -> list[Any]:
        pairs = zip(self.scalars, self.diagonals, strict=True)
        return [s if d is None else s * d for s, d in pairs]

    def of_leaf(self, leaf: int) -> Scaling:
        return Scaling((self.scalars[leaf],), (self.diagonals[leaf],))

    def vector(self, shape: Shape) -> Vector:
        """P as a step for vectors of this shape."""
        return assemble(tuple(shape), self.leaves())
