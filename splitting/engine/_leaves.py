"""A product-space problem, leaf by leaf."""

from __future__ import annotations

from splitting._core.blocks import Shape, is_product
from splitting.engine._scheme import Link
from splitting.functions import ProxFunction, SeparableSum


def leaf_functions(f: ProxFunction, shape: Shape) -> list[ProxFunction] | None:
    """The functions of single leaves whose sum is f; None if f does not separate so."""
    if not is_product(shape):
        return [f]
    if not isinstance(f, SeparableSum) or not f.is_tested:  # a subclass may have another prox
        return None
    parts = [leaf_functions(part, inner) for part, inner in zip(f.parts, shape, strict=True)]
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
