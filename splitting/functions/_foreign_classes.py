"""What each class of PyProximal is, in our terms."""

from __future__ import annotations

from typing import Any

from splitting.functions._base import ProxFunction
from splitting.functions._foreign_opaque import Opaque


def translate(f: Any, *, smooth: bool = False) -> ProxFunction:
    return Opaque(f, has_gradient=smooth)


def require_convex(f: Any) -> None:
    if type(f).__name__ in ("L0", "SCAD"):
        raise ValueError(f"{type(f).__name__} is not convex")
