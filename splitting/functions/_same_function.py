"""A subclass that replaces only its parent's value: does the parent's prox still fit it?"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, number, random_like
from splitting._core.blocks import Vector


def held_to_the_value(method: Callable[..., Vector], value: Callable[..., Any]) -> Any:
    """A parent's prox or gradient, which at its first call compares the two values near its result.

    It serves a subclass that counts calls or adds a constant, and refuses one that changed more.
    """

    @functools.wraps(method)
    def held(self: Any, x: Vector, *args: Any, **kwargs: Any) -> Vector:
        result = method(self, x, *args, **kwargs)
        if "_is_its_parent" not in vars(self):
            vars(self)["_is_its_parent"] = True  # the values may call this method themselves
            vars(self)["_is_its_parent"] = _differ_by_a_constant(self, value, as_float(result))
        if not self._is_its_parent:
            raise NotImplementedError(
                f"{type(self).__name__} changes its parent's value, so the parent's "
                f"{method.__name__} is not its own: write that too"
            )
        return result

    return held


def _differ_by_a_constant(f: Any, value: Callable[..., Any], near: Vector) -> bool:
    noise = random_like(near, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        points = [near, near * 0.5, near + noise, near + noise * noise]
        pairs = [(number(f(1.0 * point)), number(value(f, point))) for point in points]
    pairs = [pair for pair in pairs if not math.isnan(pair[0])]  # NaN says that f has no value
    if any(math.isfinite(own) != math.isfinite(parents) for own, parents in pairs):
        return False
    pairs = [pair for pair in pairs if math.isfinite(pair[0])]
    offsets = [own - parents for own, parents in pairs]
    size = max((abs(v) for pair in pairs for v in pair), default=0.0)
    return not offsets or max(offsets) - min(offsets) <= 1e-5 * size
