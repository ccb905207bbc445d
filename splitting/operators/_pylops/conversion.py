"""Operators of PyLops and SciPy, and matrices, as operators of ours."""

from __future__ import annotations

import copy
import functools
import sys
import threading
import warnings
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, is_array, library
from splitting._core.blocks import Array, Shape, Vector
from splitting._core.distributed import mpi_classes
from splitting._core.validation import checked_number
from splitting.operators._base import LinearOperator
from splitting.operators._pylops.facts import (
    certain_norm,
    certain_stencil,
    explicit_matrix,
    is_pure,
)
from splitting.operators._stencil import Stencil


def as_operator(obj: Any, *, norm: float | None = None) -> LinearOperator:
    """A matrix, dense or sparse, or an operator of PyLops or SciPy, as a `LinearOperator`.

    Ours pass through, and what `to_pylops()` made is unwrapped. A PyLops operator maps arrays of
    shape `dims` to arrays of shape `dimsd`, in the precision of its argument.

    Args:
        obj: The operator, which is never changed.
        norm: An upper bound on its norm, which saves the estimate.

    >>> import pylops
    >>> K = as_operator(pylops.Gradient((4, 6), kind="forward"))
    >>> K.in_shape, K.out_shape
    ((4, 6), (2, 4, 6))
    >>> as_operator(K, norm=3).norm_bound()
    3.0
    """
    K = _converted(obj)
    if norm is None:
        return K
    K = copy.copy(K)
    vars(K).update(norm_bound=functools.partial(float, checked_number("norm", norm)))
    K._norm_is_estimate = False
    return K


def _converted(obj: Any) -> LinearOperator:
    if isinstance(obj, LinearOperator):
        return obj
    if _is_a(obj, "splitting.operators._pylops.export", "ExportedOperator"):
        return _converted(obj.original)
    if _is_a(obj, "pylops", "LinearOperator"):
        return ForeignOperator(obj, obj.dims, obj.dimsd)
    if _is_a(obj, "scipy.sparse.linalg", "LinearOperator"):
        return ForeignOperator(obj, obj.shape[1], obj.shape[0])
    if is_array(obj) or _is_a(obj, "scipy.sparse", "sparray", "spmatrix"):
        from splitting.operators import Matrix

        return Matrix(obj)
    if mpi_classes(obj):
        raise TypeError(
            f"pylops-mpi's {type(obj).__name__} can only be a problem's whole K: combine it with "
            "others by MPIStackedVStack, and give their functions as F=SeparableSum([...])"
        )
    raise TypeError(
        "expected a linear operator (a LinearOperator of splitting, PyLops or SciPy, or a 2-D "
        f"array or sparse matrix), got {type(obj).__name__}"
    )


def _is_a(obj: Any, module: str, *classes: str) -> bool:
    """`isinstance` without an import: a module that is not loaded has no instances."""
    loaded = sys.modules.get(module)
    return any(isinstance(obj, getattr(loaded, name, ())) for name in classes)


class _Takes(Enum):
    """What one direction of a foreign operator does with a complex argument."""

    COMPLEX = auto()
    PARTS = auto()  # the operator is real, and takes the real and imaginary parts in turn
    REAL = auto()  # it is defined on real vectors alone, like a real FFT
    MANGLES = auto()  # it is complex, yet some factor of it casts to real


class ForeignOperator(LinearOperator):
    """An object with `matvec` and `rmatvec` on flat NumPy vectors."""

    is_tested = False
    _needs_numpy = True

    def __init__(self, operator: Any, in_shape: Any, out_shape: Any) -> None:
        super().__init__(in_shape, out_shape)
        self.operator = operator
        self._pure = is_pure(operator)
        self._declared_complex = np.dtype(operator.dtype).kind == "c"
        self._fields: tuple[_Takes, _Takes] | None = None

    def apply(self, x: Vector) -> Vector:
        return self._run(0, x, self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        return self._run(1, y, self.in_shape)

    def _run(self, direction: int, x: Array, shape: Shape) -> Array:
        x = as_float(x)
        if not isinstance(x, np.ndarray):
            raise TypeError(f"{self!r} works on NumPy arrays, but was given a {library(x)} vector")
        method = self.operator.rmatvec if direction else self.operator.matvec
        if x.dtype.kind == "c" or self._declared_complex:
            result = self._run_complex(direction, method, x)
        else:
            result = self._call(method, x)
        return in_precision(result, x, copy=not self._pure).reshape(shape)

    def _call(self, method: Callable[[Array], Array], x: Array) -> Array:
        return np.asarray(method(x.ravel() if self._pure else x.flatten()))

    def _run_complex(self, direction: int, method: Callable[[Array], Array], x: Array) -> Array:
        if self._fields is None:
            self._fields = _learn_fields(self.operator)
        takes, returns = self._fields[direction], self._fields[1 - direction]
        if takes is _Takes.COMPLEX:
            result = self._call(method, x.astype(np.result_type(x, 1j), copy=False))
            return result.real if returns is _Takes.REAL else result
        if takes is _Takes.MANGLES:
            raise TypeError(
                f"{self!r} is complex, but casts complex numbers to real ones on the way: "
                "give each of its factors a complex dtype, or pass each to as_operator"
            )
        if x.dtype.kind != "c":
            return self._call(method, x)
        if takes is _Takes.PARTS:
            imaginary = 1j * self._call(method, x.imag)
            return self._call(method, x.real) + imaginary
        if x.imag.any():
            which = "the adjoint of " if direction else ""
            raise TypeError(f"{which}{self!r} takes real vectors, and would drop imaginary parts")
        return self._call(method, x.real)

    def _norm(self, template: Vector | None) -> float:
        known = certain_norm(self.operator)
        return super()._norm(template) if known is None else known

    def stencil(self) -> Stencil | None:
        return certain_stencil(self.operator)

    def as_matrix(self) -> Any:
        return explicit_matrix(self.operator)

    def __repr__(self) -> str:
        kind = type(self.operator)
        origin = kind.__module__.partition(".")[0]
        return f"{origin}.{kind.__name__}({self.in_shape} → {self.out_shape})"


def in_precision(result: Array, x: Array, *, copy: bool) -> Array:
    """A foreign result in the precision of x, real or complex as it came."""
    real, complex_ = "fF" if x.dtype.char in "fF" else "dD"
    return result.astype(complex_ if result.dtype.kind == "c" else real, copy=copy)


_WARNING_FILTERS = threading.Lock()  # they are global, and restoring them is not thread-safe


def _learn_fields(operator: Any) -> tuple[_Takes, _Takes]:
    """Try the operator and its adjoint, since `dtype` says neither what goes in nor comes out."""
    generator = np.random.default_rng(0)
    sizes = operator.shape[::-1]

    def attempt(direction: int, unit: complex) -> Array | None:
        a, b = generator.standard_normal((2, sizes[direction]))
        method = operator.rmatvec if direction else operator.matvec
        try:
            return np.array(method(a + unit * b))
        except (np.exceptions.ComplexWarning, TypeError):
            return None

    def keeps_real() -> bool:
        return all(_has_real_dtype(attempt(direction, 0.0)) for direction in (0, 1))

    def is_real(image: Array | None, other: Array | None) -> bool:
        # A stack of real FFTs returns its real adjoint in a complex array.
        padded = image is not None and not image.imag.any() and (other is None or other.imag.any())
        return _has_real_dtype(image) or bool(padded)

    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        if np.dtype(operator.dtype).kind != "c" and keeps_real():
            return _Takes.PARTS, _Takes.PARTS
        images = attempt(0, 1j), attempt(1, 1j)
        if all(image is None or _has_real_dtype(image) for image in images) and keeps_real():
            return _Takes.PARTS, _Takes.PARTS

    def takes(image: Array | None, other: Array | None) -> _Takes:
        if is_real(other, image):
            return _Takes.REAL
        return _Takes.MANGLES if image is None else _Takes.COMPLEX

    return takes(*images), takes(*images[::-1])


def _has_real_dtype(image: Array | None) -> bool:
    return image is not None and image.dtype.kind != "c"
