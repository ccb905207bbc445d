"""A function of a product space that is a sum over its blocks."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from typing import Any

from splitting._core.blocks import Blocks, Shape, Vector, is_product
from splitting._core.caching import trait
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._calculus.forms import on_blocks
from splitting.functions._calculus.forwarding import function
from splitting.functions._catalogue.shared.base import per_block


class SeparableSum(ProxFunction):
    """(x₁, …, xₙ) ↦ f₁(x₁) + … + fₙ(xₙ), on `Blocks` such as the output of a `Stack`.

    The step is one number, or `Blocks` with a step for each part. Scaling, shifting and
    conjugating act part by part, and give a `SeparableSum` again.

    >>> from splitting.functions import L1, NonNegative
    >>> SeparableSum([L1(), NonNegative()]).prox(([3.0], [-1.0, 2.0]), 1.0)
    Blocks([array([2.]), array([0., 2.])])
    """

    is_tested = True

    def __init__(self, parts: Iterable[Any]) -> None:
        if not isinstance(parts, Iterable):
            raise TypeError(f"parts must be a list of functions, got {parts!r}")
        self.parts = tuple(map(function, parts))
        if not self.parts:
            raise ValueError("parts is empty: a SeparableSum needs at least one function")
        shapes = [f.shape for f in self.parts]
        self.shape = None if None in shapes else tuple(shapes)

    def _by_block(self) -> tuple[ProxFunction, ...]:
        return self.parts

    def _pairs(self, x: Vector) -> Iterator[tuple[ProxFunction, Vector]]:
        if not isinstance(x, tuple | list):
            got = f"an array of shape {tuple(x.shape)}" if hasattr(x, "shape") else repr(x)
            raise TypeError(f"{self!r} takes {len(self.parts)} blocks, but the argument is {got}")
        if len(x) != len(self.parts):
            raise ValueError(f"{self!r} takes {len(self.parts)} blocks, but got {len(x)}")
        return zip(self.parts, x, strict=True)

    def __call__(self, x: Vector) -> float:
        return sum(f(block) for f, block in self._pairs(x))

    def prox(self, x: Vector, step: StepLength) -> Vector:
        triples = zip(self._pairs(x), per_block(step, len(self.parts)), strict=True)
        return Blocks([f.prox(block, t) for (f, block), t in triples])

    def gradient(self, x: Vector) -> Vector:
        return Blocks([f.gradient(block) for f, block in self._pairs(x)])

    def conjugate_value(self, y: Vector) -> float:
        return sum(f.conjugate_value(block) for f, block in self._pairs(y))

    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        triples = zip(self._pairs(y), per_block(step, len(self.parts)), strict=True)
        return Blocks([f.conjugate_prox(block, t) for (f, block), t in triples])

    @property
    def conjugate(self) -> ProxFunction:
        """The separable sum of the parts' conjugates."""
        return SeparableSum(f.conjugate for f in self.parts)

    @trait
    def strong_convexity(self) -> float:
        return min(f.strong_convexity for f in self.parts)

    @trait
    def smoothness(self) -> float:
        return max(f.smoothness for f in self.parts)

    @trait
    def has_exact_prox(self) -> bool:
        return all(f.has_exact_prox for f in self.parts)

    @trait
    def has_prox(self) -> bool:
        return all(f.has_prox for f in self.parts)

    @trait
    def has_gradient(self) -> bool:
        return all(f.has_gradient for f in self.parts)

    def conjugate_gradient(self, y: Vector) -> Vector:
        return Blocks([f.conjugate_gradient(block) for f, block in self._pairs(y)])

    def domain_scale(self, x: Vector) -> float:
        return min(f.domain_scale(block) for f, block in self._pairs(x))

    def conjugate_scale(self, y: Vector) -> float:
        return min(f.conjugate_scale(block) for f, block in self._pairs(y))

    def infimum(self, x: Vector) -> float:
        return sum(f.infimum(block) for f, block in self._pairs(x))

    @trait
    def coupled_axes(self) -> tuple[int, ...] | None:
        axes = [f.coupled_axes for f in self.parts]
        return None if None in axes else tuple(sorted({a for group in axes for a in group or ()}))

    @trait
    def is_convex(self) -> bool:
        return all(f.is_convex for f in self.parts)

    @trait
    def is_indicator(self) -> bool:
        return all(f.is_indicator for f in self.parts)

    @trait
    def is_homogeneous(self) -> bool:
        return all(f.is_homogeneous for f in self.parts)

    @trait
    def is_absolute(self) -> bool:
        return all(f.is_absolute for f in self.parts)

    @trait
    def is_finite(self) -> bool:
        return all(f.is_finite for f in self.parts)

    def quadratic_form(self) -> Any:
        return on_blocks([f.quadratic_form() for f in self.parts], self.shape)

    def for_shape(self, shape: Shape) -> ProxFunction:
        if not is_product(shape) or len(shape) != len(self.parts):
            raise ValueError(f"{self!r} takes {len(self.parts)} blocks, but is given shape {shape}")
        parts = tuple(f.for_shape(part) for f, part in zip(self.parts, shape, strict=True))
        if parts == self.parts:
            return self
        twin = copy.copy(self)
        SeparableSum.__init__(twin, parts)
        return twin

    def __repr__(self) -> str:
        return f"SeparableSum({list(self.parts)!r})"
