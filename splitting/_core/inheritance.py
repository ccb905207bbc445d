"""Which of its parents' facts a subclass keeps. This is the one place that decides it.

A fact, such as a kernel or a norm, was stated about the methods that define a piece. Once a
subclass or a mixin replaces one of those, the fact may be false, and the base's default returns.
Only the subclass is written to.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def settle_facts(cls: type, base: type, facts: Mapping[str, Iterable[str]], *, keep: bool) -> None:
    """Reset each fact that `cls` inherits from a parent whose defining methods it has replaced.

    Args:
        cls: A new subclass of `base`.
        base: The abstract class, which holds the defaults.
        facts: For each fact, the methods that it is a statement about.
        keep: Whether the subclass vouches that it is still the same piece.
    """
    parents = [parent for parent in cls.__mro__[1:] if parent not in base.__mro__]
    for fact, methods in facts.items():
        outdated = [p for p in parents if any(_replaces(cls, p, base, m) for m in methods)]
        if not outdated or not (source := owner(cls, fact)):
            continue
        stated, default = vars(source)[fact], inspect.getattr_static(base, fact)
        is_restated = all(owner(parent, fact) is not source for parent in outdated)
        if keep or is_restated:
            default = stated
        if keep or callable(default) or isinstance(default, property):
            setattr(cls, fact, default)
        else:
            setattr(cls, fact, _Outdated(fact, outdated, stated, default))


def owner(cls: type, name: str) -> type | None:
    """The first class in the method resolution order that defines a name."""
    return next((c for c in cls.__mro__ if name in vars(c)), None)


def writes(cls: type, base: type, method: str) -> bool:
    """Whether a class has a method of its own in place of the base's default."""
    source = owner(cls, method)
    return source is not None and vars(source)[method] is not inspect.getattr_static(base, method)


def _replaces(cls: type, parent: type, base: type, method: str) -> bool:
    if not writes(parent, base, method):
        return False
    theirs = inspect.getattr_static(parent, method)
    is_abstract = getattr(theirs, "__isabstractmethod__", False)
    return not is_abstract and inspect.getattr_static(cls, method) is not theirs


class _Outdated:
    """An attribute whose inherited value is private to the parents that stated it.

    Their constructors may still assign it, and their formulas, reached through `super()`, still
    read that. Everyone else sees the default, until they assign the attribute themselves.
    """

    _inherited: Any
    _default: Any

    def __init__(self, name: str, parents: Sequence[type], inherited: Any, default: Any) -> None:
        self._name, self._private = name, f"_inherited_{name}"
        self._inherited = inherited._inherited if isinstance(inherited, _Outdated) else inherited
        self._default = default._default if isinstance(default, _Outdated) else default
        self._parents = parents

    def __get__(self, piece: Any, cls: type) -> Any:
        own = {} if piece is None else vars(piece)
        if self._name in own:
            return own[self._name]
        # A subclass's formulas may take their axes from `coupled_axes`, as its parent's do.
        readers = cls.__mro__ if self._name == "coupled_axes" else self._parents
        if piece is None or not _is_called_from(readers):
            return _bound(self._default, piece, cls)
        return own[self._private] if self._private in own else _bound(self._inherited, piece, cls)

    def __set__(self, piece: Any, value: Any) -> None:
        vars(piece)[self._private if _is_called_from(self._parents) else self._name] = value


def _bound(attribute: Any, piece: Any, cls: type) -> Any:
    return attribute.__get__(piece, cls) if hasattr(attribute, "__get__") else attribute


def _is_called_from(classes: Iterable[type]) -> bool:
    """Whether the code that reads or assigns an attribute is a method of one of these classes."""
    code = sys._getframe(2).f_code
    return any(
        code.co_qualname.startswith(f"{cls.__qualname__}.")
        or code is getattr(vars(cls).get("__init__"), "__code__", None)  # as a dataclass makes it
        for cls in classes
    )
