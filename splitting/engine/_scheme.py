"""A scheme: the block operators of one step of PP-I."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from splitting._core.blocks import Vector
from splitting.functions import ProxFunction
from splitting.operators import LinearOperator, as_operator

Scalar: TypeAlias = Any
"""A number, or a NumPy array with one number for each of several steps."""


class Link(NamedTuple):
    """An operator or its adjoint."""

    operator: LinearOperator
    adjoint: bool = False

    def __call__(self, x: Vector) -> Vector:
        return self.operator.adjoint(x) if self.adjoint else self.operator.apply(x)

    @property
    def H(self) -> Link:
        return Link(self.operator, not self.adjoint)


class Symbol:
    """An operator as an entry of a scheme: it can be scaled and transposed, but not applied.

    >>> from splitting.operators import Gradient
    >>> K = Symbol(Gradient((4, 4)))
    >>> entry = -0.5 * K.H
    """

    __array_ufunc__ = None

    def __init__(self, operator: Any) -> None:
        self._link = Link(as_operator(operator))
        self._factor: Scalar = 1.0

    def _with(self, link: Link, factor: Scalar) -> Symbol:
        result = Symbol(link.operator)
        result._link, result._factor = link, factor
        return result

    @property
    def H(self) -> Symbol:
        """The adjoint."""
        return self._with(self._link.H, self._factor)

    def __mul__(self, factor: Scalar) -> Symbol:
        return self._with(self._link, self._factor * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Scalar) -> Symbol:
        return self._with(self._link, self._factor / divisor)

    def __neg__(self) -> Symbol:
        return self * -1.0


Entries: TypeAlias = Sequence[Sequence[Scalar | Symbol]]


@dataclass(frozen=True)
class Block:
    """A block of the unknown u.

    Attributes:
        name: What error messages call it.
        function: Its part of Ĝ, which is taken by its prox; None if the block is free.
        smooth: Its part of E, which is taken by its gradient.
    """

    name: str
    function: ProxFunction | None = None
    smooth: ProxFunction | None = None


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """One step of the preconditioned proximal point method with inertia and a corrector (PP-I):

        0 ∈ W(∂Ĝ(u⁺) + ∇E(ū)) + Bu⁺ + M(u⁺ − ū) + Γ(Λ⁻¹ − I)(u⁺ − u),
        ū = u + Λ(z − u),    z⁺ = u + Λ⁻¹(u⁺ − u).

    W, Λ and Z hold a scalar for each block. B, M and Γ are square matrices whose entries are
    scalars (multiples of I) or multiples of a `Symbol`. A scalar may be an array that holds its
    value in many steps, so write formulas with arithmetic and NumPy's functions, not with `if`.

    Attributes:
        blocks: The blocks of u.
        W: The step lengths.
        B: The linear part of the monotone operator, times W.
        M: The preconditioner.
        Lambda: The inertial parameters; 1 for no inertia.
        Gamma: The part of the operator to correct for; None for no corrector.
        Z: The testing parameters, under which ZM is a metric. They do not change the iterates.
    """

    blocks: Sequence[Block]
    W: Sequence[Scalar]
    B: Entries
    M: Entries
    Lambda: Sequence[Scalar]
    Gamma: Entries | None = None
    Z: Sequence[Scalar]

    def __post_init__(self) -> None:
        n = len(self.blocks)
        for name in ("W", "Lambda", "Z"):
            if len(getattr(self, name)) != n:
                raise ValueError(f"{name} must hold one scalar for each of the {n} blocks")
        for name in ("B", "M", "Gamma"):
            rows = getattr(self, name)
            if rows is not None and [len(row) for row in rows] != [n] * n:
                raise ValueError(f"{name} must be {n}×{n}, as the scheme has {n} blocks")


def nonzero(matrix: Entries | None) -> Iterator[tuple[int, int, Link | None, Scalar]]:
    """The entries of a block matrix, as row, column, link (None for I) and factor."""
    for i, row in enumerate(matrix or ()):
        for j, entry in enumerate(row):
            if isinstance(entry, LinearOperator):
                raise TypeError(
                    f"an operator in a scheme must be a Symbol: write Symbol({entry!r})"
                )
            link, factor = (
                (entry._link, entry._factor) if isinstance(entry, Symbol) else (None, entry)
            )
            if np.any(factor):
                yield i, j, link, factor
