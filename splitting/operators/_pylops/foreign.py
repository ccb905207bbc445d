"""An operator of another library, called as it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from splitting._core.arrays import as_float, library, norm
from splitting._core.blocks import Array, Blocks, Shape, Vector, is_product
from splitting._core.caching import cached
from splitting._core.flat import flatten, unflatten
from splitting.operators._base import LinearOperator
from splitting.operators._gram import Gram
from splitting.operators._pylops.facts import certain_norm, equal_gradient, is_pure
from splitting.operators._pylops.fields import FlatLinop, Takes, probe_fields
from splitting.operators._pylops.holdings import Contents, has_single_precision, held, uncounted
from splitting.operators._pylops.matrices import certain_matrix, diagonal_gram
from splitting.operators._stencil import Stencil


class ForeignOperator(LinearOperator):
    """An object with `matvec` and `rmatvec` on flat NumPy vectors.

    It states what the object's class makes certain, once a probe of the object has confirmed it.
    """

    _needs_numpy = True

    def __init__(self, operator: Any, in_shape: Any, out_shape: Any) -> None:
        super().__init__(in_shape, out_shape)
        self.operator = operator
        self._source = operator.linop if isinstance(operator, FlatLinop) else operator
        self._pure = is_pure(operator)
        self._declared_complex = np.dtype(operator.dtype).kind == "c"
        self._watch("the operator's data", Contents(self._source), live=True)
        # Exported operators of ours inside it watch their own data, if a solve can find them.
        self._exported = [item for item in held(self._source) if isinstance(item, LinearOperator)]

    @cached
    def _fields(self) -> tuple[Takes, Takes]:
        with uncounted(self._source):
            return probe_fields(self.operator)

    def apply(self, x: Vector) -> Vector:
        return self._run(0, x, self.out_shape)

    def adjoint(self, y: Vector) -> Vector:
        return self._run(1, y, self.in_shape)

    def _run(self, direction: int, x: Array, shape: Shape) -> Array:
        """Apply the operator (direction 0) or its adjoint (1), and give the result this shape."""
        x = flatten(as_float(x)) if isinstance(x, Blocks) else as_float(x)
        if not isinstance(x, np.ndarray):
            raise TypeError(f"{self!r} works on NumPy arrays, but was given a {library(x)} vector")
        method = self.operator.rmatvec if direction else self.operator.matvec
        if x.dtype.kind == "c" or self._declared_complex:
            result = self._run_complex(direction, method, x)
        else:
            result = self._call(method, x)
        return unflatten(in_precision(result, x, copy=not self._pure), shape)

    def _call(self, method: Callable[[Array], Array], x: Array) -> Array:
        return np.asarray(method(x.ravel() if self._pure else x.flatten()))

    def _run_complex(self, direction: int, method: Callable[[Array], Array], x: Array) -> Array:
        takes, returns = self._fields[direction], self._fields[1 - direction]
        if takes is Takes.COMPLEX:
            result = self._call(method, x.astype(np.result_type(x, 1j), copy=False))
            return result.real if returns is Takes.REAL else result
        if takes is Takes.CASTS_TO_REAL:
            raise TypeError(
                f"{self!r} is complex, but casts complex numbers to real ones on the way: "
                "give each of its factors a complex dtype, or pass each to as_operator"
            )
        if x.dtype.kind != "c":
            return self._call(method, x)
        if takes is Takes.PARTS:
            imaginary = 1j * self._call(method, x.imag)
            return self._call(method, x.real) + imaginary
        if x.imag.any():
            which = "the adjoint of " if direction else ""
            raise TypeError(f"{which}{self!r} takes real vectors, and would drop imaginary parts")
        return self._call(method, x.real)

    def _norm(self, template: Vector | None) -> float:
        if (known := certain_norm(self.operator)) is not None:
            bound = known * (1 + self._rounding)
            if all(norm(image) <= bound * norm(v) for v, image in self._probe()):
                return known
        return super()._norm(template)

    def stencil(self) -> Stencil | None:
        D = self._gradient
        return D.stencil() if D and D.out_shape == self.out_shape else None

    def as_matrix(self) -> Any:
        return self._matrix

    def gram_structure(self) -> Gram | None:
        if self._gradient:
            return self._gradient.gram_structure()
        return _gram(diagonal_gram(self._matrix), self.in_shape)

    def cogram_structure(self) -> Gram | None:
        A = self._matrix
        return None if A is None else _gram(diagonal_gram(A.T), self.out_shape)

    def weighted_gram_structure(self, weights: Any) -> Gram | None:
        if is_product(self.out_shape):
            return None
        weights = np.broadcast_to(weights, self.out_shape)
        return _gram(diagonal_gram(self._matrix, weights), self.in_shape)

    @cached
    def _matrix(self) -> Any:
        A = certain_matrix(self.operator)
        if A is None or A.shape != self.operator.shape:
            return None
        return A if self._equals(lambda x: A @ x, lambda y: (A.T @ y.conj()).conj()) else None

    @cached
    def _gradient(self) -> LinearOperator | None:
        """Our `Gradient`, if it is the same operator on the same grid."""
        D = equal_gradient(self.operator)
        if D is None or D.in_shape != self.in_shape:
            return None
        same = self._equals(
            lambda x: D.apply(x.reshape(D.in_shape)), lambda y: D.adjoint(y.reshape(D.out_shape))
        )
        return D if same else None

    def _equals(self, *methods: Callable[[Array], Array]) -> bool:
        """Whether a map and its adjoint, on flat vectors, give what the object gives."""
        return all(
            norm(method(v).ravel() - image) <= self._rounding * norm(image)
            for method, (v, image) in zip(methods, self._probe(), strict=True)
        )

    def _probe(self) -> list[tuple[Array, Array]]:
        """A seeded x with Kx, and a seeded y with K*y, all flat."""
        generator = np.random.default_rng(0)
        x, y = (generator.standard_normal(n) for n in self.operator.shape[::-1])
        with uncounted(self._source):
            return [(x, self._run(0, x, (-1,))), (y, self._run(1, y, (-1,)))]

    @property
    def _rounding(self) -> float:
        return 1e-5 if has_single_precision(self._source) else 1e-11

    def __repr__(self) -> str:
        kind = type(self._source)
        origin = kind.__module__.partition(".")[0]
        return f"{origin}.{kind.__name__}({self.in_shape} → {self.out_shape})"


def _gram(diagonal: Array | None, shape: Shape) -> Gram | None:
    if diagonal is None:
        return None
    if np.all(diagonal == diagonal[0]):
        return Gram(float(diagonal[0]))
    return None if is_product(shape) else Gram(diagonal.reshape(shape))


def in_precision(result: Array, x: Array, *, copy: bool) -> Array:
    """A foreign result in the precision of x, real or complex as it came."""
    real, complex_ = "fF" if x.dtype.char in "fF" else "dD"
    return result.astype(complex_ if result.dtype.kind == "c" else real, copy=copy)
