"""What operators and functions have in common: they hold data, and other pieces."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from splitting._arrays import is_array
from splitting._blocks import Array


class Piece:
    """A part of a problem. Its attributes tell the problem's library, precision and device."""

    __array_ufunc__ = None  # so that `np.float64(2) * piece` and `matrix @ piece` reach the piece

    _foreign: bool = False
    """Whether the piece runs someone else's code although its class is ours."""

    _needs_numpy: bool = False
    """Whether the piece works on NumPy arrays alone."""

    _derived: tuple[str, ...] = ()
    """Attributes that hold caches and tables rather than the user's data."""


def walk(*roots: Any) -> Iterator[Piece | Array]:
    """The given pieces and every piece and array that they hold, each once."""
    seen: set[int] = set()
    pending = list(reversed(roots))
    while pending:
        item = pending.pop()
        if isinstance(item, int | float | str | None) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, Piece):
            yield item
            held = [value for name, value in vars(item).items() if name not in item._derived]
            pending.extend(reversed(held))
        elif isinstance(item, list | tuple):
            pending.extend(reversed(item))
        elif is_array(item):
            yield item


def arrays_in(*roots: Any) -> list[Array]:
    return [item for item in walk(*roots) if not isinstance(item, Piece)]


def forget_inherited(cls: type, base: type, defining: tuple[str, ...], *derived: str) -> None:
    """Give a subclass that redefines a concrete piece the base's defaults for what follows from it.

    Otherwise a subclass of `L1` with a new prox would silently run `L1`'s compiled kernel.
    """
    own = vars(cls)
    parents = [parent for parent in cls.__mro__[1:] if parent not in base.__mro__]
    overrides = any(name in own and name in vars(p) for name in defining for p in parents)
    if overrides and not cls.__module__.startswith("splitting."):
        for name in derived:
            if name not in own:
                setattr(cls, name, vars(base)[name])


def is_ours(*roots: Any) -> bool:
    """Whether these pieces run none of a user's or another library's code."""
    pieces = [item for item in walk(*roots) if isinstance(item, Piece)]
    return all(type(p).__module__.startswith("splitting.") and not p._foreign for p in pieces)
