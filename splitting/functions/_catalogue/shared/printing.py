"""Short descriptions of functions, for `repr`."""

from __future__ import annotations

from typing import Any

from splitting._core.blocks import Blocks
from splitting.functions._base import ProxFunction
from splitting.functions._catalogue.shared.entries import is_number


def describe(f: ProxFunction, **parameters: tuple[Any, Any]) -> str:
    """The call that made f, from pairs (value, default). Defaults are left out."""
    given = (f"{k}={brief(v)}" for k, (v, usual) in parameters.items() if not _is_default(v, usual))
    return f"{type(f).__name__}({', '.join(given)})"


def brief(value: Any) -> str:
    if isinstance(value, tuple):
        return (
            "<blocks>" if isinstance(value, Blocks) else str(value[0] if len(value) == 1 else value)
        )
    if isinstance(value, int | float | complex):
        return f"{value:g}"
    return f"<{'×'.join(map(str, value.shape))} array>" if value.ndim else "<0-d array>"


def _is_default(value: Any, default: Any) -> bool:
    return value is None or is_number(value, default)
