"""A subclass that replaces only its parent's value: does the parent's prox still fit it?"""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, number, random_like
from splitting._core.blocks import Vector


def checked_against_the_value(method: Callable[..., Vector], value: Callable[..., Any]) -> Any:
    """A parent's prox or gradient, which compares the two values at and around each result.

    It serves a subclass that counts calls or adds a constant, and refuses one that changed more.
    Where two convex functions differ by a constant, they have the same subgradients.
    """

    @functools.wraps(method)
    def held(self: Any, *args: Any, **named: Any) -> Vector:
        result = method(self, *args, **named)
        x = args[0] if args else inspect.signature(method).bind(self, **named).args[1]
        if vars(self).get("_is_comparing"):  # the values may call this method themselves
            return result
        vars(self)["_is_comparing"] = True
        try:
            points = [as_float(x), as_float(result)]
            if not _differ_by_a_constant(self, value, points):
                raise NotImplementedError(
                    f"{type(self).__name__} changes its parent's value, so the parent's "
                    f"{method.__name__} is not its own: write that too"
                )
        finally:
            vars(self)["_is_comparing"] = False
        return result

    return held


def _differ_by_a_constant(f: Any, value: Callable[..., Any], points: list[Vector]) -> bool:
    near = points[-1]
    noise = random_like(near, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        points = [*points, near * 0.5, near + noise, near + noise * noise]
        pairs = [(number(f(1.0 * point)), number(value(f, point))) for point in points]
    pairs = [pair for pair in pairs if not math.isnan(pair[0])]  # NaN says that f has no value
    if any(math.isfinite(own) != math.isfinite(parents) for own, parents in pairs):
        return False
    pairs = [pair for pair in pairs if math.isfinite(pair[0])]
    offsets = [own - parents for own, parents in pairs]
    size = max((abs(v) for pair in pairs for v in pair), default=0.0)
    return not offsets or max(offsets) - min(offsets) <= 1e-5 * size
