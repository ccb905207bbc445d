"""Which of its parents' facts a subclass keeps. This is the one place that decides it.

A fact, such as a kernel or a norm, was stated about the methods that define a piece. Once a
subclass or a mixin replaces one of those, the fact may be false, and the base's default returns.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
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
    in_constructors: dict[type, list[str]] = {}
    for fact, methods in facts.items():
        outdated = [
            parent
            for parent in parents
            if any(_replaces(cls, parent, base, method) for method in methods)
            and not _is_parameter(parent, fact, methods)
        ]
        if fact == "coupled_axes" and _reads(cls, fact, methods):
            continue  # the subclass's own formulas take their axes from it
        source = owner(cls, fact)
        if source and any(owner(parent, fact) is source for parent in outdated):
            setattr(cls, fact, vars(source if keep else owner(base, fact))[fact])
        for parent in [] if keep else outdated:
            in_constructors.setdefault(parent, []).append(fact)
    _drop_from_constructors(cls, in_constructors)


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


def _is_parameter(parent: type, fact: str, methods: Iterable[str]) -> bool:
    """Whether a number is read by the parent's own formulas, which `super()` may still reach."""
    return fact in ("strong_convexity", "smoothness") and _reads(parent, fact, methods)


def _reads(cls: type, fact: str, methods: Iterable[str]) -> bool:
    formulas = (inspect.unwrap(getattr(cls, m)) for m in methods if owner(cls, m))
    return any(fact in f.__code__.co_names for f in formulas if inspect.isfunction(f))


def _drop_from_constructors(cls: type, outdated: dict[type, list[str]]) -> None:
    """Undo what the outdated parents' constructors state, on instances of this class only."""
    if not outdated:
        return
    dropped = dict(getattr(cls, "_outdated_facts", {}))
    for parent, facts in outdated.items():
        home = owner(parent, "__init__")
        if home is None or home is object:
            continue
        constructor = vars(home)["__init__"]
        if hasattr(constructor, "watches_facts") or _mentions(constructor, facts):
            dropped[home] = {*dropped.get(home, ()), *facts}
            if not hasattr(constructor, "watches_facts"):
                home.__init__ = _watching(home, constructor)  # type: ignore[misc]
    cls._outdated_facts = dropped  # type: ignore[attr-defined]


def _mentions(function: Any, names: list[str]) -> bool:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return code is not None and bool({*code.co_names, *code.co_varnames} & set(names))


def _watching(home: type, constructor: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(constructor)
    def construct(self: Any, /, *args: Any, **kwargs: Any) -> None:
        facts = getattr(self, "_outdated_facts", {}).get(home, ())
        own = {fact: vars(self)[fact] for fact in facts if fact in vars(self)}
        constructor(self, *args, **kwargs)
        for fact in facts:
            vars(self).pop(fact, None)
        vars(self).update(own)

    construct.watches_facts = True  # type: ignore[attr-defined]
    return construct
