"""Operations on the entries of arrays, and on parameters, which may be numbers instead.

Those that return arrays never read an array's values on the host, and have finite derivatives.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, dtype_like, inner, is_complex, like, namespace, number
from splitting._core.blocks import Array, Vector, leaves
from splitting._core.caching import is_traced
from splitting.functions._base import StepLength


def is_number(value: Any, number: float) -> bool:
    """Whether a parameter is this Python number, so that a pass over an array can be saved."""
    return type(value) is float and value == number


def vanishes(value: Any) -> bool:
    """Whether a parameter is 0 everywhere. One with a derivative may change, so it is not."""
    if isinstance(value, tuple):
        return all(map(vanishes, value))
    if isinstance(value, int | float | complex):
        return value == 0
    return not is_traced(value) and everywhere(as_float(value) == 0)


def largest(x: Any) -> float:
    return x if isinstance(x, float) else number(namespace(x).max(as_float(x)))


def smallest(x: Any) -> float:
    return x if isinstance(x, float) else number(namespace(x).min(as_float(x)))


def max_norm(x: Vector) -> float:
    return max(largest(abs(leaf)) for leaf in leaves(x))


def everywhere(condition: Array) -> bool:
    return bool(namespace(condition).all(condition))


def indicator(inside: Any) -> float:
    """0 if the condition holds everywhere, and ∞ otherwise."""
    return 0.0 if (inside if isinstance(inside, bool) else everywhere(inside)) else math.inf


def narrow(wide: Array, x: Array) -> Array:
    """A real result of double precision in x's, even if NumPy has made a scalar of it."""
    return namespace(x).astype(wide, dtype_like(x), copy=False)


def spread(value: Any, x: Array) -> Array:
    """A parameter as an array of x's shape and precision."""
    value = like(value, x)
    return value if getattr(value, "ndim", 0) else namespace(x).zeros_like(x) + value


def pairing(value: Any, x: Array) -> float:
    """Re⟨value, x⟩ for a parameter, which may be one number for all entries."""
    return 0.0 if is_number(value, 0) else inner(spread(value, x), x)


def minus(x: Array, value: Any, times: Any = 1.0) -> Array:
    """x − times·value for a parameter."""
    if is_number(value, 0):
        return x
    return x - like(value, x) if is_number(times, 1) else x - times * like(value, x)


def scaled_bound(bound: Any, step: StepLength) -> Any:
    """step·bound, without the product by ∞ that would make the derivative in the step NaN."""
    if isinstance(step, float | np.ndarray):
        return step * bound
    if isinstance(bound, float):
        return bound if math.isinf(bound) else step * bound
    xp = namespace(bound)
    return xp.where(xp.isinf(bound), bound, step * xp.where(xp.isinf(bound), 0.0, bound))


def at_least(x: Array, bound: Any) -> Array:
    xp = namespace(x)
    return np.maximum(x, bound) if xp is np else xp.where(x < bound, bound, x)


def at_most(x: Array, bound: Any) -> Array:
    xp = namespace(x)
    return np.minimum(x, bound) if xp is np else xp.where(x > bound, bound, x)


def clip(x: Array, lower: Any, upper: Any) -> Array:
    return x.clip(lower, upper) if type(x) is np.ndarray else at_most(at_least(x, lower), upper)


def nonzero(x: Array) -> Array:
    """x with ones for its zeros: a safe divisor wherever the quotient at 0 does not matter."""
    return namespace(x).where(x == 0, 1.0, x)


def root(x: Array) -> Array:
    """√x, with the derivative 0 at 0."""
    xp = namespace(x)
    return np.sqrt(x) if xp is np else xp.where(x == 0, 0.0, xp.sqrt(nonzero(x)))


def squared(x: Array) -> Array:
    """|x|², entry by entry."""
    xp = namespace(x)
    return xp.real(x) ** 2 + xp.imag(x) ** 2 if is_complex(x) else x * x


def logarithm(step: StepLength) -> Any:
    return math.log(step) if isinstance(step, float) else namespace(step).log(step)


def x_log_x(x: Array) -> Array:
    return x * namespace(x).log(nonzero(x))
