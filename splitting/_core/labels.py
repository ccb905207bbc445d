"""The labels of pandas objects. Entries are paired by position, so labels that meet must agree."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

_ADVICE = (
    "Entries are paired by position: align them first, as with `reindex`, "
    "or pass `.to_numpy()` to ignore the labels"
)


class Labels(NamedTuple):
    """A pandas `Index`, and the words for it in an error."""

    name: str
    entries: Any


def labels_of(name: str, value: Any) -> list[Labels]:
    """The labels along each axis of a Series or a DataFrame; none for anything else."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return []
    axes = zip(("index", "columns"), value.axes, strict=False)
    return [Labels(f"the {axis} of {name}", entries) for axis, entries in axes]


def require_agreement(first: Labels, second: Labels) -> None:
    """Refuse two labellings of one axis that differ."""
    a, b = first.entries, second.entries
    if a.equals(b) or _only_counts(a, beside=b) or _only_counts(b, beside=a):
        return
    for place, (one, other) in enumerate(zip(a, b, strict=True)):
        if one is not other and not a[place : place + 1].equals(b[place : place + 1]):
            raise ValueError(
                f"{first.name} and {second.name} disagree: at position {place} they have "
                f"{one!r} and {other!r}. {_ADVICE}"
            )


def require_like_labels(first: Sequence[Labels], second: Sequence[Labels]) -> None:
    """The same for each axis of two objects, if they have one shape."""
    if [len(axis.entries) for axis in first] == [len(axis.entries) for axis in second]:
        for pair in zip(first, second, strict=True):
            require_agreement(*pair)


def _only_counts(index: Any, *, beside: Any) -> bool:
    """Whether it is pandas's default 0, 1, 2, …, which says nothing against names or dates."""
    default = sys.modules["pandas"].RangeIndex(len(index))
    is_numeric = beside.dtype.kind in "iuf" or beside.inferred_type == "integer"
    return not is_numeric and bool(index.equals(default))
