"""The `Problem` for a sum, and for a problem whose G or F is a sum without an exact prox."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

from splitting._core.blocks import Shape, Vector
from splitting._core.pieces import pieces_in, refresh
from splitting._problem import Problem
from splitting._problem.consistency import require_one_library
from splitting._split.operators import after, stacked
from splitting._split.parts import (
    Part,
    fitted,
    gathered,
    has_complex_unknown,
    needs_splitting,
    parts_of,
)
from splitting._split.placement import place
from splitting.functions import ProxFunction, SeparableSum, Zero, as_function
from splitting.functions._calculus.distributed import AcrossRanks
from splitting.functions._calculus.forwarding import Forwarding
from splitting.functions._calculus.scaling import Scaled
from splitting.functions._calculus.sums import Sum
from splitting.operators import Identity, LinearOperator

_Row = tuple[ProxFunction, LinearOperator | None, LinearOperator | None]
"""(h, B, A) for a block h(BAx) of F."""


def split(objective: Any) -> Problem:
    """The `Problem` min G(x) + E(x) + F(Kx) for a sum of functions composed with operators.

    Terms that have a joint prox are merged, and an operator that occurs twice is applied once.
    G takes a term with a cheap prox, by preference a constraint on x. The other terms go to E if
    they are all smooth, and otherwise to F, with their operators stacked in K.

    Args:
        objective: A function, such as `LeastSquares(A, b) + 0.1 * L1() @ D + NonNegative()`.

    >>> from splitting.functions import L1, NonNegative, SquaredL2
    >>> from splitting.operators import Gradient
    >>> problem = split(SquaredL2([1, -1, 2]) + 0.1 * L1() @ Gradient(3) + NonNegative())
    >>> problem.G, problem.F
    ((NonNegative() + SquaredL2(center=<3 array>)), 0.1 * L1())
    """
    f = as_function(objective)
    refresh(f)
    require_one_library(objective=f)
    return _assembled(parts_of(f, f.shape), [], [], f.shape)


def coarser_splits(objective: ProxFunction) -> Iterator[Problem]:
    """Problems like `split`'s with ever fewer terms, for an algorithm that has few places.

    Each joins two more non-smooth terms of x whose sum `has_prox`, if only by iteration.
    """
    shape = objective.shape
    parts = parts_of(objective, shape)
    nonsmooth = [p.h for p in parts if p.A is None and p.h.smoothness == math.inf]
    others = [p for p in parts if p.A is not None or p.h.smoothness < math.inf]
    while True:
        pairs = itertools.combinations(range(len(nonsmooth)), 2)
        joinable = [(i, j) for i, j in pairs if (nonsmooth[i] + nonsmooth[j]).has_prox]
        if not joinable:
            return
        i, j = joinable[0]
        nonsmooth[i] += nonsmooth.pop(j)
        yield _assembled([*map(Part, nonsmooth), *others], [], [], shape)


def resplit(problem: Problem, shape: Shape | None = None) -> Problem:
    """An equivalent problem in which neither G nor F `needs_splitting`, and E has a gradient.

    The blocks of the given F come first in the new F, so that `dual_of` can find its dual. If
    neither the problem nor `shape` tells the shape of x, the result may need another `resplit`.
    """
    G, F, K, E = problem.G, problem.F, problem.K, problem.E
    # Over several ranks nothing is split, and a prox that iterates has to serve.
    is_distributed = problem._layout.ranks > 1
    serves = (f.has_prox if is_distributed else not needs_splitting(f) for f in (G, F) if f)
    if all(serves) and (E is None or E.has_gradient):
        return problem
    shape = problem._shape or shape
    if shape is None and F is not None:
        return problem
    if is_distributed:
        raise ValueError("under MPI, G and F need a prox: or give solve the objective as one sum")
    unplaced = parts_of(G, shape) + ([] if E is None or E.has_gradient else parts_of(E, shape))
    smooth = [Part(E)] if E is not None and E.has_gradient else []
    blocks, by_gradient = _blocks_of_F(problem, shape)
    smooth += [Part(p.h, after(p.A, K)) for p in by_gradient]
    return _assembled(unplaced, smooth, [(p.h, p.A, K) for p in blocks], shape)


def dual_of(
    original: Problem, new: Problem, y: Vector | None, x: Vector | None = None
) -> Vector | None:
    """The dual variable of the original F, from that of `new = resplit(original)`.

    A term of F that has no prox contributes its gradient at x. Without x, the result is then None.
    """
    if original.F is None or new is original:
        return y if original.F else None
    blocks, by_gradient = _blocks_of_F(original, new._shape)
    is_stacked = len(blocks) > 1 or (
        blocks and new.K and new.K.out_shape != _argument_shape(blocks[0], original, new)
    )
    duals: list[Any] = list(cast(Any, y) if is_stacked else [y])[: len(blocks)]
    for part in by_gradient:
        if x is None:
            return None
        inside = after(part.A, original.K)
        duals.append(part.h.gradient(x if inside is None else inside.apply(x)))
    pairs = zip([*blocks, *by_gradient], duals, strict=True)
    first, *others = (dual if p.A is None else p.A.adjoint(dual) for p, dual in pairs)
    return sum(others, first)


def _argument_shape(block: Part, original: Problem, new: Problem) -> Shape | None:
    """The shape of the argument of one block of the original F."""
    outermost = block.A or original.K
    return new._shape if outermost is None else outermost.out_shape


def _blocks_of_F(problem: Problem, shape: Shape | None) -> tuple[list[Part], list[Part]]:
    """F as parts of its own argument: those with a prox, and those with only a gradient."""
    F, K = problem.F, problem.K
    if F is None or not needs_splitting(F):
        return [] if F is None else [Part(F)], []
    shape = shape if K is None else K.out_shape
    parts = fitted(parts_of(F, shape), shape)
    complex_ = has_complex_unknown([Part(problem.G), *(Part(p.h, after(p.A, K)) for p in parts)])
    parts = gathered(parts, shape, complex_=complex_)
    for part in parts:
        if not (part.h.has_prox or part.h.has_gradient):
            raise ValueError(f"the term {part.whole()!r} of F has neither a prox nor a gradient")
    return [p for p in parts if p.h.has_prox], [p for p in parts if not p.h.has_prox]


def _assembled(
    unplaced: Sequence[Part], smooth: list[Part], rows: list[_Row], shape: Shape | None
) -> Problem:
    """The problem with these parts in E, these rows in F, and the unplaced parts placed."""
    parts = fitted(unplaced, shape)
    if any(isinstance(piece, AcrossRanks) for piece in pieces_in([p.h for p in parts])):
        if smooth or rows:
            raise ValueError("give terms with operators of pylops-mpi as one sum, not in a Problem")
        return _across_ranks(parts, shape)
    complex_ = has_complex_unknown([*parts, *smooth, *(Part(h, after(B, A)) for h, B, A in rows)])
    placement = place(parts, shape, complex_=complex_, has_F=bool(rows))
    terms = [part.whole() for part in (*smooth, *placement.E)]
    E = Sum(terms) if len(terms) > 1 else next(iter(terms), None)
    rows = [*rows, *((p.h, None, p.A) for p in placement.F)]
    G = placement.G
    if not rows:
        return _with_shape(Problem(G, E=E), shape)
    if len(rows) == 1:
        [(h, B, A)] = rows
        K = after(B, A)
        return Problem(G, h, Identity(shape) if K is None and shape is not None else K, E)
    if shape is None:
        return Problem(G, Sum(h for h, _, _ in rows), E=E)
    K = stacked([(B, A) if A else (None, B or Identity(shape)) for _, B, A in rows])
    return Problem(G, SeparableSum(h for h, _, _ in rows), K, E)


def _across_ranks(parts: Sequence[Part], shape: Shape | None) -> Problem:
    """Terms with an operator of pylops-mpi go to F, and the others are placed as usual."""
    from splitting._problem.mpi import distribute_sum

    rows, local = [], []
    for part in parts:
        h, factor = part.whole(), 1.0
        while isinstance(h, Scaled):
            factor *= h.factor
            h = h.inner
        if isinstance(h, AcrossRanks):
            rows.append((h.outer * factor, h.operator))
        else:
            local.append(part)
    G, smooth, others = place(local, shape, complex_=has_complex_unknown(local), has_F=True)
    E: ProxFunction | None = Sum(p.whole() for p in smooth) if smooth else None
    K, G, F, E = distribute_sum(rows, [(p.h, p.A) for p in others], G or Zero(), E, shape)
    return Problem(G, F, K, E)


def _with_shape(problem: Problem, shape: Shape | None) -> Problem:
    """The problem, told the shape of x if only a dropped identity knew it."""
    if shape is None or problem._shape is not None:
        return problem
    G = Forwarding(problem.G.for_shape(shape))
    G.shape = shape
    return Problem(G, E=problem.E)
