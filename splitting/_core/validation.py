"""Checks of what users pass in. Every error names the argument."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from splitting._core.arrays import as_array, as_float, is_complex, is_floating, namespace, number
from splitting._core.blocks import Blocks, Shape, Vector, is_product
from splitting._core.distributed import checked_shard, mpi_classes


def checked_number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite real number that is non-negative, or positive, as a Python float."""
    axes: int = getattr(value, "ndim", 0)
    if isinstance(value, str | bytes | complex | np.complexfloating) or axes:
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        result = number(value)
    except TypeError:
        raise TypeError(f"{name} must be a real number, got {value!r}") from None
    if not math.isfinite(result) or result < 0 or (positive and result == 0):
        sign = "positive" if positive else "non-negative"
        raise ValueError(f"{name} must be finite and {sign}, got {result}")
    return result


def checked_count(name: str, value: Any, *, least: int = 0) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, got {count}")
    return count


def checked_shape(name: str, shape: Any) -> Shape:
    """An int, a sequence of ints or a sequence of shapes, as nested tuples of Python ints."""
    parts = tuple(shape) if isinstance(shape, Sequence | np.ndarray) else (shape,)
    if parts and all(isinstance(part, tuple | list) for part in parts):
        return tuple(checked_shape(name, part) for part in parts)
    return tuple(checked_count(f"each length in {name}", part, least=1) for part in parts)


def checked_data(
    name: str, value: Any, *, real: bool = False, nonnegative: bool = False, finite: bool = True
) -> Any:
    """A parameter as a Python number or an array, which is neither copied nor converted.

    Integer and boolean arrays stay so, and so have no say in a problem's precision; `like` casts
    them at use. Of a distributed array, this rank's shard is taken.
    """
    if mpi_classes(value):
        check = partial(checked_data, name, real=real, nonnegative=nonnegative, finite=finite)
        return checked_shard(name, value, check)
    value = as_array(name, value)
    xp = namespace(value)
    if 0 in value.shape:
        raise ValueError(f"{name} is empty: its shape is {tuple(value.shape)}")
    if (real or nonnegative) and is_complex(value):
        raise TypeError(f"{name} must be real, got dtype {value.dtype}")
    if is_floating(value) and xp.any(~xp.isfinite(value) if finite else xp.isnan(value)):
        raise ValueError(f"{name} contains NaN{' or infinity' if finite else ''}")
    if nonnegative and value.dtype != xp.bool and xp.any(value < 0):
        raise ValueError(f"{name} must be non-negative, but has the value {number(xp.min(value))}")
    if xp is np and value.ndim == 0:
        return complex(value) if is_complex(value) else float(value)
    return value


def common_shape(**parameters: Any) -> Shape | None:
    """The one shape of those parameters that are arrays. Nothing is broadcast but numbers."""
    shapes = {name: tuple(p.shape) for name, p in parameters.items() if getattr(p, "ndim", 0)}
    if len(set(shapes.values())) > 1:
        found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"the shapes must agree, but {found}")
    return next(iter(shapes.values()), None)


def checked_vector(name: str, x: Any, shape: Shape | None) -> Vector:
    """x as a floating-point vector of the given shape, or of any shape if that is None."""
    if shape is not None and is_product(shape):
        if not isinstance(x, tuple | list) or len(x) != len(shape):
            raise ValueError(f"{name} must be {len(shape)} blocks, of shapes {shape}")
        return Blocks(checked_vector(f"{name}[{i}]", x[i], part) for i, part in enumerate(shape))
    x = as_float(x, name)
    if shape is not None and tuple(x.shape) != shape:
        raise ValueError(f"{name} has shape {tuple(x.shape)}, but {shape} is expected")
    return x
