"""What operators and functions have in common: they hold data, and other pieces."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from splitting._core.arrays import is_array
from splitting._core.blocks import Array
from splitting._core.caching import attributes, forget, is_traced
from splitting._core.checksums import checksum
from splitting._core.labels import labels_of, require_like_labels
from splitting._core.sparse import is_sparse
from splitting._core.validation import checked_data

_BOOKKEEPING = ("_cache", "_sources")
_PLAIN = (int, float, str, type(None))


class _Source(NamedTuple):
    """An array of the user's, and what it held when it was last checked."""

    name: str
    array: Any
    checksum: Hashable
    is_live: bool
    checks: dict[str, bool]


class Piece:
    """A part of a problem. Its attributes tell the problem's library, precision and device."""

    __array_ufunc__ = None  # so that `np.float64(2) * piece` and `matrix @ piece` reach the piece

    is_tested: bool = False

    _needs_numpy: bool = False
    """Whether the piece works on NumPy arrays alone."""

    _derived: tuple[str, ...] = ()
    """Attributes that hold tables rather than the user's data."""

    _sources: tuple[_Source, ...] = ()
    _changes: int = 0
    """How often the piece's own data were found changed."""
    _changes_seen: int = 0
    """The changes, its own and its parts', that its caches have taken in."""

    def _take(self, name: str, value: Any, *, live: bool = False, **checks: bool) -> Any:
        """`checked_data`, and a watch on the user's array for changes in place.

        `live` says that all which follows from the array is computed at use, `cached` or in a
        `Memo`. A change then gives the new answer, and otherwise an error.
        """
        data = checked_data(name, value, **checks)
        self._watch(name, value, live=live and data is value, **checks)
        return data

    def _watch(self, name: str, value: Any, *, live: bool = False, **checks: bool) -> None:
        """The watch alone, for a sparse matrix or for an array that is checked elsewhere."""
        if labels := labels_of(name, value):
            for source in self._sources:
                require_like_labels(labels_of(source.name, source.array), labels)
        # What an optimiser updates is read afresh at each use, so its changes are never an error.
        if (live or not is_traced(value)) and (digest := checksum(value)) is not None:
            vars(self)["_sources"] = (*self._sources, _Source(name, value, digest, live, checks))

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update({k: v for k, v in vars(self).items() if k != "_cache"})
        for slot in attributes(self).keys() - vars(self).keys():
            object.__setattr__(twin, slot, getattr(self, slot))
        return twin


def walk(*roots: Any) -> Iterator[Piece | Array]:
    """The given pieces and every piece and array that they hold, each once."""
    seen: set[int] = set()
    pending = list(reversed(roots))
    while pending:
        item = pending.pop()
        if isinstance(item, _PLAIN) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, Piece):
            yield item
            skipped = (*_BOOKKEEPING, *item._derived)
            pending.extend(reversed([v for k, v in attributes(item).items() if k not in skipped]))
        elif isinstance(item, list | tuple):
            pending.extend(reversed(item))
        elif isinstance(item, dict):
            pending.extend(value for value in reversed(item.values()) if isinstance(value, Piece))
        elif is_array(item):
            yield item


def pieces_in(*roots: Any) -> list[Piece]:
    return [item for item in walk(*roots) if isinstance(item, Piece)]


def arrays_in(*roots: Any) -> list[Array]:
    return [item for item in walk(*roots) if not isinstance(item, Piece)]


def all_tested(*roots: Any) -> bool:
    """Whether these pieces, and all that they hold, say that they are tested."""
    return all(piece.is_tested for piece in pieces_in(*roots))


def refresh(*roots: Any) -> None:
    """Drop what was derived from data that have since changed, or refuse the change."""
    pieces = pieces_in(*roots)
    for piece in pieces:
        if piece._sources:
            vars(piece)["_sources"] = tuple(_rechecked(piece, s) for s in piece._sources)
    if any(piece._changes for piece in pieces):
        for piece in pieces:
            changes = sum(part._changes for part in pieces_in(piece))
            if changes != piece._changes_seen:
                forget(piece)
                vars(piece)["_changes_seen"] = changes


def note_change(piece: Piece) -> None:
    vars(piece)["_changes"] = piece._changes + 1


def _rechecked(piece: Piece, source: _Source) -> _Source:
    digest = checksum(source.array)
    if digest == source.checksum:
        return source
    if not source.is_live:
        raise ValueError(
            f"{source.name} was changed in place after {piece!r} was built from it: "
            "build the piece, and the problem, again"
        )
    array = source.array
    checked_data(source.name, array.data if is_sparse(array) else array, **source.checks)
    note_change(piece)
    return source._replace(checksum=digest)
