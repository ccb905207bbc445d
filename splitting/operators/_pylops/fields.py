"""Whether a foreign operator is real or complex, which its `dtype` does not say."""

from __future__ import annotations

import threading
import warnings
from enum import Enum, auto
from typing import Any

import numpy as np

from splitting._core.blocks import Array


class Takes(Enum):
    """What one direction of a foreign operator does with a complex argument."""

    COMPLEX = auto()
    PARTS = auto()  # the operator is real, and takes the real and imaginary parts in turn
    REAL = auto()  # it is defined on real vectors alone, like a real FFT
    CASTS_TO_REAL = auto()  # it is complex, yet some factor of it casts to real


WARNING_FILTERS = threading.RLock()  # they are global, and restoring them is not thread-safe


def probe_fields(operator: Any) -> tuple[Takes, Takes]:
    """What the operator and its adjoint do with complex arguments, found by trying them."""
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

    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        if np.dtype(operator.dtype).kind != "c" and keeps_real():
            return Takes.PARTS, Takes.PARTS
        images = attempt(0, 1j), attempt(1, 1j)
        if all(image is None or _has_real_dtype(image) for image in images) and keeps_real():
            return Takes.PARTS, Takes.PARTS

    def takes(image: Array | None, other: Array | None) -> Takes:
        if is_real(other, image):
            return Takes.REAL
        return Takes.CASTS_TO_REAL if image is None else Takes.COMPLEX

    return takes(*images), takes(*images[::-1])


def _has_real_dtype(image: Array | None) -> bool:
    return image is not None and image.dtype.kind != "c"


class FlatLinop:
    """A `Linop` of SigPy, with the `matvec`, `rmatvec`, `shape` and `dtype` of SciPy's."""

    def __init__(self, linop: Any) -> None:
        self.linop = linop
        self.shape = int(np.prod(linop.oshape)), int(np.prod(linop.ishape))
        # Complex ones must get complex arguments: SigPy's FFT rounds real ones to single precision.
        self.dtype = np.dtype(float if self._keeps_real() else complex)

    def matvec(self, x: Array) -> Array:
        return np.ravel(self.linop.apply(x.reshape(self.linop.ishape)))

    def rmatvec(self, y: Array) -> Array:
        return np.ravel(self.linop.H.apply(y.reshape(self.linop.oshape)))

    def _keeps_real(self) -> bool:
        generator = np.random.default_rng(0)
        trials = zip((self.rmatvec, self.matvec), self.shape, strict=True)
        with WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            try:
                return all(_has_real_dtype(f(generator.standard_normal(n))) for f, n in trials)
            except RuntimeError:  # SigPy reports a failed cast, like any error, as one of these
                return False
