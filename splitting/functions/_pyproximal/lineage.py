"""Which of PyProximal's classes an object is, and which of their methods it still runs."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

from splitting.operators._pylops.holdings import held, is_a

PROJECTIONS = ("box", "ball", "half_space", "affine", "simplex")
"""The attributes to which PyProximal's indicators hand their prox."""

_DEFINITION = ("__call__", "prox", "proxdual", "_prox_moreau", "_proxdual_moreau")


def is_pyproximal(obj: Any) -> bool:
    """Whether obj is a `ProxOperator`. If PyProximal is not loaded there are none."""
    return is_a(obj, "pyproximal", "ProxOperator")


def is_upstream(kind: type) -> bool:
    return kind.__module__.startswith("pyproximal.")


def lineage(f: Any) -> set[str]:
    """The names of PyProximal's classes of which f is an instance."""
    return {kind.__name__ for kind in type(f).__mro__ if is_upstream(kind)}


def depth(f: Any, method: str) -> int:
    """How far up f's classes a method is written; −1 if the instance itself holds it."""
    homes = (f, *type(f).__mro__)
    return next((i for i, home in enumerate(homes) if method in vars(home)), len(homes)) - 1


def writer(f: Any, method: str) -> str:
    """The class of PyProximal whose method f runs; empty if it is someone else's."""
    classes, at = type(f).__mro__, depth(f, method)
    return classes[at].__name__ if 0 <= at < len(classes) and is_upstream(classes[at]) else ""


def plain_class(f: Any) -> str:
    """The class of PyProximal that f is; empty if a part of its value or prox was replaced."""
    projections = [vars(f)[name] for name in PROJECTIONS if name in vars(f)]
    if not all(is_upstream(type(projection)) for projection in projections):
        return ""
    return writer(f, "prox") if all(writer(f, m) for m in _DEFINITION if hasattr(f, m)) else ""


def functions_in(f: Any) -> Iterator[Any]:
    """f and every function of PyProximal that it holds."""
    return filter(is_pyproximal, held(f))


def replaced(f: Any, /, **attributes: Any) -> Any:
    """A shallow copy of f with some other attributes."""
    twin = copy.copy(f)
    vars(twin).update(attributes)
    return twin


def private_copy(f: Any) -> Any:
    """A copy whose calls move none of f's counters and warm starts. Operators are shared."""
    shared = {id(item): item for item in held(f) if is_a(item, "pylops", "LinearOperator")}
    try:
        return copy.deepcopy(f, shared)
    except Exception:  # it holds a lock, a file or the like, and may raise anything
        return copy.copy(f)
