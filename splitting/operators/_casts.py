"""Moving arrays between real and complex, and from NumPy to the library in use."""

from __future__ import annotations

from typing import Any

import numpy as np

from splitting._core.arrays import dtype_like, from_numpy, is_complex, like, namespace
from splitting._core.blocks import Array


def table_like(table: Any, x: Array) -> Any:
    """`like`, but a NumPy table also moves to x's library and device."""
    if isinstance(table, np.ndarray) and namespace(x) is not np:
        return from_numpy(np.require(table, requirements=["C", "W"]), x)
    return like(table, x)


def as_complex(x: Array) -> Array:
    return x if is_complex(x) else namespace(x).astype(x, dtype_like(x, complex_=True))


def conjugated(x: Array) -> Array:
    return namespace(x).conj(x) if is_complex(x) else x


def require_real(x: Array, owner: object) -> Array:
    """x as a real array, if that loses nothing."""
    if not is_complex(x):
        return x
    xp = namespace(x)
    if xp.any(xp.imag(x) != 0):
        raise TypeError(f"{owner} takes real arrays, but its argument has an imaginary part")
    return xp.real(x)
