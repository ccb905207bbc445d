"""Which parts of an objective go to G, to E and to F."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import NamedTuple

from splitting._core.blocks import Shape, is_product
from splitting._split.operators import Pick, after
from splitting._split.parts import Part, gathered, parts_of
from splitting.functions import ProxFunction, SeparableSum, Zero
from splitting.functions._calculus.addition import Regularised
from splitting.functions._calculus.dispatch import holds_constant
from splitting.functions._calculus.forms import gram_under, is_diagonal, is_flat
from splitting.functions._calculus.merging import joint
from splitting.operators import LinearOperator
from splitting.operators._stencil import uniform_stencil


class Placement(NamedTuple):
    G: ProxFunction | None
    E: list[Part]
    F: list[Part]


def place(
    parts: Sequence[Part], shape: Shape | None, *, complex_: bool, has_F: bool = False
) -> Placement:
    """Fill G first. The rest go to E if they are all smooth, and otherwise to F where they can.

    Args:
        parts: The parts to place.
        shape: The shape of x, if it is known.
        complex_: Whether x is complex.
        has_F: Whether the problem has an F besides.
    """
    G, rest = _take_G(parts, shape, complex_=complex_, has_F=has_F)
    for part in rest:
        if not (part.h.has_gradient or (part.h.has_prox and part.h.is_convex)):
            raise ValueError(_refusal(part))
    is_convex = all(p.h.is_convex for p in parts)
    prefers_E = not is_convex or (not has_F and all(map(_is_smooth, rest)))

    def goes_to_E(part: Part) -> bool:
        h = part.h
        if not (h.has_prox and h.is_convex):
            return True
        return _is_smooth(part) and (prefers_E or _is_costly(part))

    return Placement(G, [p for p in rest if goes_to_E(p)], [p for p in rest if not goes_to_E(p)])


def _refusal(part: Part) -> str:
    if not part.h.has_prox:
        return f"the term {part.whole()!r} has neither a prox nor a gradient"
    return (
        f"the term {part.whole()!r} is not convex and has no gradient, so it must be G: there can "
        "be one such term, and an operator inside it must have AA* = νI"
    )


def _is_smooth(part: Part) -> bool:
    return part.h.has_gradient and part.h.smoothness < math.inf


def _is_costly(part: Part) -> bool:
    """Whether h's prox is a linear solve or an iteration, beside which its gradient is cheap."""
    return isinstance(part.h.quadratic_form(), LinearOperator) or not part.h.has_exact_prox


def _take_G(
    parts: Sequence[Part], shape: Shape | None, *, complex_: bool, has_F: bool
) -> tuple[ProxFunction | None, list[Part]]:
    """G, and the parts that are left."""
    if shape is not None and is_product(shape) and (found := _by_blocks(parts, shape, complex_)):
        return found
    parts = gathered([_simplified(p) for p in parts], shape, complex_=complex_)
    nonsmooth = has_F + sum(not _is_smooth(p) for p in parts)
    ranking = [_priority(p, is_only_nonsmooth=nonsmooth == 1) for p in parts]
    if not any(ranking):
        return None, parts
    best = ranking.index(max(ranking))
    G, rest = parts[best].whole(), []
    for part in parts[:best] + parts[best + 1 :]:
        both = _absorbed(G, part, complex_)
        G = both or G
        rest += [] if both else [part]
    return G, rest


def _simplified(part: Part) -> Part:
    """A square of a diagonal or sampling operator is a weighted square of x, and joins others."""
    if part.A is None or is_product(part.A.in_shape):
        return part
    form = part.h.quadratic_form()
    if not is_flat(form) and ((gram := gram_under(form, part.A)) is None or gram.axes):
        return part
    return Part(_Entrywise(part.h @ part.A))


class _Entrywise(Regularised):
    """A function with a diagonal quadratic form, as a sum over entries that has a kernel."""

    def __init__(self, square: ProxFunction) -> None:
        super().__init__(Zero(), square)

    def __repr__(self) -> str:
        return repr(self.term)


class _Reason(IntEnum):
    """The reasons for which a part can be G, from the weakest to the strongest."""

    FRAME = auto()  # h(Ax) has a prox, as when AA* = νI
    SQUARE = auto()  # it joins whatever else is G
    LINEAR_SOLVE = auto()
    OWN_PROX = auto()
    CHEAPER_THAN_ITS_OPERATOR = auto()
    LEAVES_NO_F = auto()
    CONSTRAINT = auto()  # so that x is feasible
    NOT_CONVEX = auto()


def _priority(part: Part, *, is_only_nonsmooth: bool) -> tuple[int, ...]:
    """How well a part serves as G; empty if it cannot, or if its prox would cost too much."""
    h, A, form = part.h, part.A, part.h.quadratic_form()
    if not h.has_prox:
        return ()
    if not h.is_convex:
        return (_Reason.NOT_CONVEX, not h.has_gradient) if part.whole().has_prox else ()
    if form is not None:
        if A is None and is_diagonal(form):
            return (_Reason.SQUARE,)
        if not (h.has_exact_prox if A is None else gram_under(form, A)):
            return ()
        # A solve takes one pair of transforms, and so costs less than any A and A* but a stencil.
        is_saving = A is not None and uniform_stencil(A) is None
        return (_Reason.CHEAPER_THAN_ITS_OPERATOR if is_saving else _Reason.LINEAR_SOLVE,)
    if A is not None:
        whole = part.whole()
        if is_product(A.in_shape) or not (whole.has_prox and whole.has_exact_prox):
            return ()
    merits = h.has_exact_prox, A is None, h.strong_convexity > 0
    if not h.is_finite and h.has_exact_prox:
        return _Reason.CONSTRAINT, *merits
    if is_only_nonsmooth and not _is_smooth(part):
        return (_Reason.LEAVES_NO_F,)
    return _Reason.OWN_PROX if A is None else _Reason.FRAME, *merits


def _absorbed(G: ProxFunction, part: Part, complex_: bool) -> ProxFunction | None:
    """G + the part, if that is a square or a slope under which G's prox stays as cheap."""
    if part.A is not None or not G.is_convex or not is_diagonal(form := part.h.quadratic_form()):
        return None
    return None if getattr(form, "ndim", 0) else joint(G, part.h, complex_=complex_)


def _by_blocks(
    parts: Sequence[Part], shape: Shape, complex_: bool
) -> tuple[ProxFunction, list[Part]] | None:
    """On a product space, a G for each block from the parts that read that block alone."""
    own: list[list[Part]] = [[] for _ in shape]
    shared = []
    for part in parts:
        if found := _within_blocks(part, shape):
            for i, inner in found:
                own[i].append(inner)
        else:
            shared.append(part)
    if not any(own) or not all(p.h.is_convex for p in shared):
        return None
    functions, rest = [], gathered(shared, shape, complex_=complex_)
    for i, block_parts in enumerate(own):
        G, left = _take_G(block_parts, shape[i], complex_=complex_, has_F=bool(shared))
        functions.append(G or Zero())
        rest += [Part(p.h, after(p.A, Pick(shape, i))) for p in left]
    return SeparableSum(functions), rest


def _within_blocks(part: Part, shape: Shape) -> list[tuple[int, Part]]:
    """The part as parts of single blocks, each with its block's index; empty if it mixes them."""
    h, A = part.h, part.A
    if A is None:
        functions = h._by_block()
        if not functions and h.shape is None and h.coupled_axes == () and not holds_constant(h):
            functions = (h,) * len(shape)
        return [(i, p) for i, f in enumerate(functions) for p in parts_of(f, shape[i])]
    entries = None if is_product(A.out_shape) or any(map(is_product, shape)) else A.block_entries()
    if not entries or len(entries) > 1:
        return []
    [((_, column), entry)] = entries.items()
    return [(column, p) for p in parts_of(h @ entry, shape[column])]
