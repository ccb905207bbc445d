"""A scheme: the block operators of one step of PP-I."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from splitting._core.blocks import Vector
from splitting.functions import ProxFunction
from splitting.operators import LinearOperator, as_operator

Scalar: TypeAlias = Any
"""A number, or a NumPy array with one number for each of several steps."""


class Link(NamedTuple):
    """An operator K, its adjoint, or with `gram` the product K*K."""

    operator: LinearOperator
    adjoint: bool = False
    gram: bool = False

    def __call__(self, x: Vector) -> Vector:
        return self.operator.adjoint(x) if self.adjoint else self.operator.apply(x)

    @property
    def H(self) -> Link:
        return self if self.gram else Link(self.operator, not self.adjoint)


class Symbol:
    """An operator as an entry of a scheme: it can be scaled and transposed, but not applied.

    On the diagonal of M, `K.H @ K` and its sum with a scalar make a step length that is an
    operator. The block's function must then be quadratic, and its step is one linear solve.

    >>> from splitting.operators import Gradient
    >>> K = Symbol(Gradient((4, 4)))
    >>> entries = -0.5 * K.H, 2 * K.H @ K + 1
    """

    __array_ufunc__ = None

    def __init__(self, operator: Any) -> None:
        K = operator if isinstance(operator, LinearOperator) else as_operator(operator)
        self._terms: list[tuple[Link | None, Scalar]] = [(Link(K), 1.0)]

    @staticmethod
    def _of(terms: Iterable[tuple[Link | None, Scalar]]) -> Symbol:
        result = object.__new__(Symbol)
        result._terms = list(terms)
        return result

    @property
    def H(self) -> Symbol:
        """The adjoint."""
        return self._of((link and link.H, factor) for link, factor in self._terms)

    def __mul__(self, scalar: Scalar) -> Symbol:
        return self._of((link, factor * scalar) for link, factor in self._terms)

    def __add__(self, other: Scalar | Symbol) -> Symbol:
        return self._of(self._terms + _terms_of(other))

    __rmul__ = __mul__
    __radd__ = __add__

    def __matmul__(self, other: Symbol) -> Symbol:
        match self._terms, _terms_of(other):
            case [(Link(K, True, False), a)], [(Link(L, False, False), b)] if K is L:
                return self._of([(Link(K, gram=True), a * b)])
        raise TypeError("the only product that a scheme can hold is K.H @ K")

    def __truediv__(self, divisor: Scalar) -> Symbol:
        return self._of((link, factor / divisor) for link, factor in self._terms)

    def __neg__(self) -> Symbol:
        return self * -1.0


def _terms_of(entry: Scalar | Symbol) -> list[tuple[Link | None, Scalar]]:
    if isinstance(entry, LinearOperator):
        raise TypeError(f"an operator in a scheme must be a Symbol: write Symbol({entry!r})")
    return entry._terms if isinstance(entry, Symbol) else [(None, entry)]


Entries: TypeAlias = Sequence[Sequence[Scalar | Symbol]]


@dataclass(frozen=True)
class Block:
    """A block of the unknown u.

    Attributes:
        name: What error messages call it.
        function: Its part of Ĝ, which is taken by its prox; None if the block is free.
        smooth: Its part of E, which is taken by its gradient.
        dual: Whether it is a dual block, like y, or a primal one, like x. Restarts balance the
            two kinds, and `Preconditioned` scales them. Left out, a block is dual if B applies an
            operator, not an adjoint, in its row.
        schedule: For one block of `Blocks`, whose function is a `SeparableSum` and whose operator a
            `Stack`: the order in which its arrays take their turns in a step, given the step's
            number. In a turn, the block, its function and its operator stand for that part alone.
    """

    name: str
    function: ProxFunction | None = None
    smooth: ProxFunction | None = None
    dual: bool | None = None
    schedule: Callable[[int], Iterable[int]] | None = None


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """One step of the preconditioned proximal point method with inertia and a corrector (PP-I):

        0 ∈ W(∂Ĝ(u⁺) + ∇E(ū)) + Bu⁺ + M(u⁺ − ū) + Γ(Λ⁻¹ − I)(u⁺ − u)
              + C(∇E(u⁺) − ∇E(ū)),
        ū = u + Λ(z − u),    z⁺ = u + Λ⁻¹(u⁺ − u).

    W, Λ and Z hold a scalar for each block. B, M, Γ and C are square matrices whose entries are
    scalars (multiples of I) or multiples of a `Symbol`. A scalar may be an array that holds its
    value in many steps, so write formulas with arithmetic and NumPy's functions, not with `if`.

    Attributes:
        blocks: The blocks of u.
        W: The step lengths.
        B: The linear part of the monotone operator, times W.
        M: The preconditioner.
        Lambda: The inertial parameters; 1 for no inertia.
        Gamma: The part of the operator to correct for; None for no corrector.
        C: How rows use ∇E at a block's new value; None if none does. The next step reuses that
            gradient, so it needs Λ = 1.
        Z: The testing parameters, under which ZM is a metric. They do not change the iterates.
    """

    blocks: Sequence[Block]
    W: Sequence[Scalar]
    B: Entries
    M: Entries
    Lambda: Sequence[Scalar]
    Gamma: Entries | None = None
    C: Entries | None = None
    Z: Sequence[Scalar]

    def __post_init__(self) -> None:
        n = len(self.blocks)
        for name in ("W", "Lambda", "Z"):
            if len(getattr(self, name)) != n:
                raise ValueError(f"{name} must hold one scalar for each of the {n} blocks")
        for name in ("B", "M", "Gamma", "C"):
            rows = getattr(self, name)
            if rows is not None and [len(row) for row in rows] != [n] * n:
                raise ValueError(f"{name} must be {n}×{n}, as the scheme has {n} blocks")


def nonzero(matrix: Entries | None) -> Iterator[tuple[int, int, Link | None, Scalar]]:
    """The entries of a block matrix, as row, column, link (None for I) and factor."""
    for i, row in enumerate(matrix or ()):
        for j, entry in enumerate(row):
            for link, factor in _terms_of(entry):
                if factor if isinstance(factor, int | float) else np.count_nonzero(factor):
                    yield i, j, link, factor


def dual_blocks(scheme: Scheme) -> list[int]:
    """The indices of the dual blocks."""
    targets = {i for i, _, link, _ in nonzero(scheme.B) if link and not link.adjoint}
    blocks = enumerate(scheme.blocks)
    return [i for i, block in blocks if (i in targets if block.dual is None else block.dual)]


def solved_blocks(scheme: Scheme) -> dict[int, LinearOperator]:
    """The blocks whose step is a linear solve, each with the K of its K*K."""
    return {i: link.operator for i, _, link, _ in nonzero(scheme.M) if link and link.gram}
