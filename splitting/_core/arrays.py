"""What the package needs of arrays, for any library that follows the array API standard."""

from __future__ import annotations

import math
import numbers
import sys
from typing import Any

import array_api_compat as compat
import numpy as np

from splitting._core.blocks import (
    Array,
    Blocks,
    Shape,
    Vector,
    assemble,
    blockwise,
    leaf_shapes,
    leaves,
)

PLAIN_DTYPES = frozenset(map(np.dtype, "fdFD"))
"""The NumPy dtypes that are worked in as they are."""
_EPSILONS = {dtype: float(np.finfo(dtype).eps) for dtype in PLAIN_DTYPES}
_PYTHON_NUMBERS = frozenset([bool, int, float, complex])
_BLAS_IS_SERIAL_BELOW = 4096


def is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) or (
        not isinstance(value, np.generic | type) and compat.is_array_api_obj(value)
    )


def namespace(x: Vector) -> Any:
    """The array API namespace of a vector."""
    if isinstance(x, np.ndarray | np.generic):
        return np
    return namespace(x[0]) if isinstance(x, Blocks) else compat.array_namespace(x)


def device(x: Vector) -> Any:
    return compat.device(leaves(x)[0])


def is_complex(x: Vector | complex) -> bool:
    if isinstance(x, np.ndarray | np.generic):
        return x.dtype.kind == "c"
    if isinstance(x, Blocks):
        return any(map(is_complex, x))
    if isinstance(x, int | float | complex):
        return isinstance(x, complex)
    return bool(namespace(x).isdtype(x.dtype, "complex floating"))


def is_floating(x: Array) -> bool:
    return bool(namespace(x).isdtype(x.dtype, ("real floating", "complex floating")))


SINGLE_FROM = 1e-10
"""A machine epsilon above this is that of single precision, or of a coarser one."""


def epsilon(x: Vector) -> float:
    """The machine epsilon of a vector's coarsest block."""
    if type(x) is np.ndarray and x.dtype in _EPSILONS:
        return _EPSILONS[x.dtype]
    return max(float(namespace(leaf).finfo(leaf.dtype).eps) for leaf in leaves(x))


def widest_epsilon(x: Vector) -> float:
    """The machine epsilon of the precision in which sums over x are taken."""
    first = leaves(x)[0]
    return float(namespace(first).finfo(_widest(first)).eps)


def slack(x: Vector) -> float:
    """How far outside a set, relative to its size, rounding may leave a projection."""
    return 16 * epsilon(x)


def dtype_like(x: Vector, *, complex_: bool = False) -> Any:
    """The real or complex dtype of x's precision."""
    xp = namespace(x)
    if epsilon(x) > SINGLE_FROM:
        return xp.complex64 if complex_ else xp.float32
    return xp.complex128 if complex_ else xp.float64


def _widest(x: Array, *, complex_: bool = False) -> Any:
    """Double precision, unless x's library or device has none."""
    xp = namespace(x)
    single, double = ("complex64", "complex128") if complex_ else ("float32", "float64")
    if xp is np:
        return np.dtype(double)
    offered = xp.__array_namespace_info__().dtypes(device=device(x))
    return offered.get(double, offered[single])


def as_array(name: str, value: Any) -> Array:
    """A list, a pandas object or anything with `__array__`, as an array of numbers.

    An array of any library passes as it is. Masked entries are refused, since dropping the mask
    would turn them into data.
    """
    if is_array(value) and not isinstance(value, np.ndarray):
        if compat.is_torch_array(value) and value.layout != sys.modules["torch"].strided:
            raise TypeError(
                f"{name} is a sparse tensor, of layout {value.layout}: pass its `to_dense()`, "
                "or a SciPy sparse matrix with NumPy data"
            )
        return value
    if _has_masked_entries(value):
        raise ValueError(f"{name} has masked entries: fill them, and give them zero weight")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.hasobject:  # as from a DataFrame whose columns differ in type
        array = _unboxed(name, array)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, got dtype {array.dtype}")
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _has_masked_entries(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_masked_entries(v) for v in value if type(v) not in _PYTHON_NUMBERS)
    if type(value) is np.ndarray or isinstance(value, np.generic) or "numpy.ma" not in sys.modules:
        return False
    if not isinstance(value, np.ndarray) and hasattr(value, "__array__"):
        value = value.__array__()  # a netCDF variable, for one, hands out a masked array
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def _unboxed(name: str, array: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    for entry in array.flat:
        if not isinstance(entry, numbers.Number | np.bool_):
            raise TypeError(f"{name} must hold numbers, but holds {entry!r}")
    has_imaginary = any(isinstance(entry, complex | np.complexfloating) for entry in array.flat)
    return array.astype(complex if has_imaginary else float)


def as_float(x: Any, name: str = "the argument") -> Vector:
    """x as a vector of single or double precision; it is copied only if it has to be."""
    if type(x) is np.ndarray and x.dtype in PLAIN_DTYPES:
        return x
    if isinstance(x, Blocks):
        return Blocks(as_float(block, name) for block in x)
    x = as_array(name, x)
    xp = namespace(x)
    if not is_floating(x):
        return xp.astype(x, _widest(x))
    return xp.astype(x, dtype_like(x, complex_=is_complex(x)), copy=False)


def like(value: Any, x: Array) -> Any:
    """A parameter in x's precision, real or complex as it was. Python numbers stay as they are."""
    if type(value) in _PYTHON_NUMBERS or value.dtype == x.dtype:
        return value
    if isinstance(value, np.generic):
        return value.item()
    require_same_library(value, x)
    return namespace(x).astype(value, dtype_like(x, complex_=is_complex(value)), copy=False)


def library(x: Vector) -> str:
    return str(namespace(x).__name__).removeprefix("array_api_compat.").removesuffix(".numpy")


def require_same_library(a: Vector, b: Vector) -> None:
    if namespace(a) is not namespace(b):
        raise TypeError(
            f"{library(a)} and {library(b)} arrays are mixed: convert all data to one library"
        )


def widen(x: Array) -> Array:
    """x in double precision, for sums whose terms cancel."""
    if type(x) is np.ndarray and x.dtype == np.float64:
        return x
    return namespace(x).astype(x, _widest(x, complex_=is_complex(x)), copy=False)


def number(x: Any) -> float:
    """A real 0-d array as a Python float, outside any autograd graph."""
    return float(x.detach() if hasattr(x, "detach") else x)


def total(x: Array) -> float:
    """The sum of a real array, accumulated in double precision."""
    return number(namespace(x).sum(x, dtype=_widest(x)))


def inner(x: Vector, y: Vector) -> float:
    """Re⟨x, y⟩, multiplied and accumulated in double precision."""
    if isinstance(x, Blocks):
        return sum(inner(a, b) for a, b in zip(x, y, strict=True))
    xp = namespace(x)
    if is_complex(x) and is_complex(y):
        return inner(xp.real(x), xp.real(y)) + inner(xp.imag(x), xp.imag(y))
    x, y = (xp.real(v) if is_complex(v) else v for v in (x, y))
    if xp is not np:
        return total(widen(x) * widen(y))
    if x.size < _BLAS_IS_SERIAL_BELOW and x.dtype == np.float64:
        return float(np.vdot(x, y))
    # Unlike BLAS, einsum sums in the same order on any number of threads.
    axes = list(range(x.ndim))
    return float(np.einsum(x, axes, y, axes, [], dtype=np.float64))


def norm(x: Vector) -> float:
    return math.sqrt(inner(x, x))


def all_finite(x: Vector) -> bool:
    xp = namespace(x)
    return all(bool(xp.all(xp.isfinite(leaf))) for leaf in leaves(x))


def zeros(shape: Shape, template: Vector) -> Vector:
    """Real zeros in the template's library, precision and device."""
    xp, dtype, where = namespace(template), dtype_like(template), device(template)
    return assemble(shape, (xp.zeros(s, dtype=dtype, device=where) for s in leaf_shapes(shape)))


def compact_zeros(shape: Shape, template: Vector) -> Vector:
    """`zeros` that take no memory in NumPy, and cannot be written into."""
    if namespace(template) is not np:
        return zeros(shape, template)
    zero = np.zeros((), dtype_like(template))
    return assemble(shape, (np.broadcast_to(zero, s) for s in leaf_shapes(shape)))


def is_compact_zero(a: Array) -> bool:
    return isinstance(a, np.ndarray) and a.size > 1 and not any(a.strides) and not a.flat[0]


def zeros_like(x: Vector) -> Vector:
    return blockwise(namespace(x).zeros_like, x)


def from_numpy(values: np.ndarray[Any, Any], template: Array) -> Array:
    """NumPy values in the template's library, precision and device, real or complex as they are."""
    dtype = dtype_like(template, complex_=is_complex(values))
    xp = namespace(template)
    if xp is not np and isinstance(values, np.ndarray):
        # PyTorch would share the memory, and takes it neither read-only nor backwards.
        is_shareable = values.flags.writeable and all(stride >= 0 for stride in values.strides)
        values = values if is_shareable else values.copy()
    return xp.asarray(values, dtype=dtype, device=device(template))


def to_numpy(x: Array) -> np.ndarray[Any, Any]:
    """The same values in NumPy: a view where there can be one, and otherwise a copy."""
    if isinstance(x, np.ndarray | np.generic):
        return np.asarray(x)
    if compat.is_torch_array(x):
        # A view may only note that it is conjugated or negated, and DLPack would drop the note.
        x = x.detach().resolve_conj().resolve_neg()
        x = x.float() if x.dtype == sys.modules["torch"].bfloat16 else x  # which NumPy lacks
    return np.from_dlpack(x, device="cpu")


def random_like(x: Vector, generator: np.random.Generator) -> Vector:
    """Standard normal entries in the shape and dtype of x."""

    def draw(leaf: Array) -> Array:
        values: Any = generator.standard_normal(tuple(leaf.shape))
        if is_complex(leaf):
            values = values + 1j * generator.standard_normal(tuple(leaf.shape))
        return from_numpy(np.asarray(values), leaf)

    return blockwise(draw, x)
