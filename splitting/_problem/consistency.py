"""Checks that a problem's pieces fit one another."""

from __future__ import annotations

from splitting._core.arrays import device, library
from splitting._core.blocks import Shape, is_product
from splitting._core.pieces import arrays_in, pieces_in
from splitting.functions import ProxFunction, SeparableSum
from splitting.operators import LinearOperator


def require_one_library(**pieces: object) -> None:
    """Refuse data of several libraries or devices, and NumPy-only pieces among other arrays."""
    homes = {(library(a), device(a)): name for name, p in pieces.items() for a in arrays_in(p)}
    others = [(lib, owner) for (lib, _), owner in homes.items() if lib != "numpy"]
    for name, piece in pieces.items() if others else ():
        for part in pieces_in(piece):
            if part._needs_numpy:
                lib, owner = others[0]
                raise TypeError(f"{part!r} in {name} needs NumPy, but {owner} has {lib} data")
    if len(homes) > 1:
        found = ", ".join(
            f"{name} has {lib} data on {where}" for (lib, where), name in homes.items()
        )
        raise TypeError(f"array libraries or devices are mixed: {found}. Convert them all to one")


def agreed_shape(
    G: ProxFunction, F: ProxFunction | None, K: LinearOperator | None, E: ProxFunction | None
) -> Shape | None:
    """The shape of x, if any piece fixes it."""
    claims = {"K": K and K.in_shape, "G": G.shape, "E": E and E.shape}
    if K is None:
        claims["F"] = F and F.shape
    elif F and F.shape is not None and F.shape != K.out_shape:
        raise ValueError(f"F takes shape {F.shape}, but K returns shape {K.out_shape}")
    known = {name: shape for name, shape in claims.items() if isinstance(shape, tuple)}
    if len(set(known.values())) > 1:
        found = ", ".join(f"{name} takes shape {shape}" for name, shape in known.items())
        raise ValueError(f"the pieces disagree on the shape of x: {found}")
    return next(iter(known.values()), None)


def fitted(f: ProxFunction, shape: Shape | None) -> ProxFunction:
    """f for this shape: on a product space, a sum over entries is also a sum over blocks."""
    if shape is None:
        return f
    if f.shape not in (None, shape):
        raise ValueError(f"{f!r} takes shape {f.shape}, but is given shape {shape}")
    if blocks := f._by_block():
        if not is_product(shape) or len(shape) != len(blocks):
            raise ValueError(f"{f!r} takes {len(blocks)} blocks, but is given shape {shape}")
        parts = tuple(fitted(part, inner) for part, inner in zip(blocks, shape, strict=True))
        return f if parts == blocks else SeparableSum(parts)
    if is_product(shape) and f.shape is None and f.coupled_axes == ():
        return _over_blocks(f, shape)
    return f.for_shape(shape)


def _over_blocks(f: ProxFunction, shape: Shape) -> ProxFunction:
    whole = f.for_shape(shape)  # a function with a constant knows to add it once
    if whole._by_block():
        return fitted(whole, shape)
    return SeparableSum([fitted(f, inner) for inner in shape])
