"""An objective taken apart into parts h(Ax), and put together where a joint prox exists."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from splitting._core.arrays import is_complex
from splitting._core.blocks import Shape, is_product
from splitting._core.pieces import arrays_in
from splitting._split.operators import Pick, after, is_identity, is_same, makes_complex
from splitting.functions import ProxFunction
from splitting.functions._calculus.addition import Raised
from splitting.functions._calculus.forwarding import is_whole
from splitting.functions._calculus.merging import merged
from splitting.functions._calculus.sums import Sum
from splitting.functions._calculus.templates import template
from splitting.operators import LinearOperator


class Part(NamedTuple):
    """x ↦ h(Ax), with None for A = I.

    Attributes:
        term: The same function as the user wrote it, if it was one term.
    """

    h: ProxFunction
    A: LinearOperator | None = None
    term: ProxFunction | None = None

    def whole(self) -> ProxFunction:
        """The part as one function of x."""
        return self.h if self.A is None else self.term or self.h @ self.A


def needs_splitting(f: ProxFunction) -> bool:
    """Whether f has no prox, or one that iterates although its parts may have exact ones."""
    if blocks := f._by_block():
        return any(map(needs_splitting, blocks))
    # A quadratic's linear solves run to a tolerance, and are as good as a closed form.
    is_sum = len(f.summands()) > 1 and f.quadratic_form() is None
    return not f.has_prox or (is_sum and not f.has_exact_prox)


def parts_of(f: ProxFunction, shape: Shape | None) -> list[Part]:
    """The finest parts of f, whose argument has this shape."""
    if shape is not None and not is_product(shape) and f.shape is None:
        f = f.for_shape(shape)  # a function of flat vectors tells its summands only for a shape
    summands = f.summands()
    if is_whole(summands):
        if (blocks := f._by_block()) and shape is not None and needs_splitting(f):
            return [part for i, g in enumerate(blocks) for part in on_block(g, shape, i)]
        return [Part(f)]
    if isinstance(f, Sum):
        return [part for term in f.terms for part in parts_of(term, shape)]
    is_direct = all(A is None for _, A in summands)
    if is_direct and not needs_splitting(f) and len(merged(h for h, _ in summands)) > 1:
        return [Part(f)]  # it knows a joint prox that the calculus does not
    parts = []
    for h, A in summands:
        inner = parts_of(h, shape if A is None else A.out_shape)
        B = None if A is None or is_identity(A, template(f)) else A
        parts += [Part(p.h, after(p.A, B), p.term if B is None else None) for p in inner]
    return [parts[0]._replace(term=f)] if len(parts) == 1 else parts


def on_block(f: ProxFunction, shape: Shape, index: int) -> list[Part]:
    """The parts of x ↦ f(xᵢ)."""
    return [Part(p.h, after(p.A, Pick(shape, index))) for p in parts_of(f, shape[index])]


def fitted(parts: Iterable[Part], shape: Shape | None) -> list[Part]:
    """The parts for their arguments' shapes. An error names the part that does not fit."""
    return [p._replace(h=_fitted(p.h, shape if p.A is None else p.A.out_shape)) for p in parts]


def _fitted(h: ProxFunction, shape: Shape | None) -> ProxFunction:
    if shape is None:
        return h
    if h.shape not in (None, shape):
        raise ValueError(f"the term {h!r} takes shape {h.shape}, but is given shape {shape}")
    if is_product(shape) and not (h._by_block() or isinstance(h, Raised)):
        return h  # it may yet be spread over the blocks
    return h.for_shape(shape)


def has_complex_unknown(parts: Sequence[Part]) -> bool:
    if any(is_complex(array) for p in parts if p.A is None for array in arrays_in(p.h)):
        return True
    like = template(*(piece for p in parts for piece in (p.h, p.A)))
    return any(
        makes_complex(p.A, like) or any(map(is_complex, arrays_in(p.h))) for p in parts if p.A
    )


def gathered(parts: Sequence[Part], shape: Shape | None, *, complex_: bool) -> list[Part]:
    """The parts with one object for each distinct operator, and merged under each operator.

    A part that is not convex stays alone, so that its prox is called as the user wrote it.
    """
    groups: list[list[Part]] = []
    for part in parts:
        group = next((g for g in groups if is_same(g[0].A, part.A)), None)
        if group is None:
            groups.append([part])
        else:
            group.append(part._replace(A=group[0].A))
    result = []
    for group in groups:
        functions = [p.h for p in group if p.h.is_convex]
        if len(functions) > 1:
            argument = shape if group[0].A is None else group[0].A.out_shape
            joined = merged(functions, complex_=complex_)
            functions = [h if h in functions else _fitted(h, argument) for h in joined]
        functions += [p.h for p in group if not p.h.is_convex]
        known = {id(p.h): p for p in group}
        result += [known.get(id(h)) or Part(h, group[0].A) for h in functions]
    return result
