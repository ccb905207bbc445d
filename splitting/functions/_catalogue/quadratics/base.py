"""What the quadratic functions share: an operator, a vector, and the choice of a solver."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from splitting._core.arrays import (
    as_float,
    epsilon,
    is_array,
    is_complex,
    is_floating,
    like,
    require_same_library,
    widen,
    zeros,
)
from splitting._core.blocks import (
    Array,
    Blocks,
    Shape,
    Vector,
    assemble,
    blockwise,
    is_product,
    leaf_shapes,
    leaves,
)
from splitting._core.caching import Memo, cached, trait
from splitting._core.pieces import arrays_in
from splitting._core.validation import checked_count, checked_number
from splitting._linalg import Method, System
from splitting._linalg.matrix_spectrum import MatrixSpectrum
from splitting._linalg.spectra import GramSpectrum, Spectrum
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._catalogue.quadratics.resolvents import (
    History,
    Resolvent,
    SpectralResolvent,
    plus_identity,
    worthwhile_method,
)
from splitting.functions._checked import checked
from splitting.operators import LinearOperator
from splitting.operators._base import norm_bound
from splitting.operators._casts import as_complex
from splitting.operators._matrices import is_sparse, matrix_of

_MOST_DENSIFIED_ENTRIES = 1_000_000  # a larger sparse matrix gets no dense spectrum


class OperatorFunction(ProxFunction):
    """A function made of an operator K and a vector in K's output space.

    Systems in K are solved by the first of these that serves: a `Spectrum`, factors, conjugate
    gradients. Each is set up at its first use, unless an earlier function of the same matrix has.
    """

    is_tested = True

    _derived: tuple[str, ...] = ("_template",)
    _operator_is_hessian: bool = False
    """Whether the systems are in K itself, as for `Quadratic`, rather than in K*K."""

    def __init__(
        self, K: LinearOperator, name: str, vector: Any, tol: float, max_iter: int
    ) -> None:
        self._operator = K
        self._vector = self._take_vector(name, vector, K.out_shape)
        self.shape: Shape = K.in_shape
        self.tol = checked_number("tol", tol, positive=True)
        self.max_iter = checked_count("max_iter", max_iter, least=1)
        self._history = History(type(self).__name__, self.tol, self.max_iter)
        data = arrays_in(self._operator, self._vector)
        for array in data:
            require_same_library(data[0], array)
        self._vectors, self._adjoints, self._memo = Memo(data), Memo(data), Memo(data)
        self._spectra, self._methods = Memo(arrays_in(K)), Memo()
        # A real scalar in the library and on the device of the data, and of their least precision.
        samples = [zeros((), array if is_floating(array) else as_float(array)) for array in data]
        self._template = max(samples, key=epsilon, default=np.zeros(()))
        from splitting.functions._labels import require_aligned  # which imports this module

        require_aligned([self])

    def _take_vector(self, name: str, value: Any, shape: Shape) -> Any:
        """Data of the given shape, in which a number stands for a constant array."""
        if is_product(shape):
            parts = value if isinstance(value, list | tuple) else [value] * len(shape)
            if len(parts) != len(shape) or (is_array(value) and value.ndim):
                raise ValueError(f"{name} must be {len(shape)} blocks, of shapes {shape}")
            return Blocks(
                self._take_vector(f"{name}[{i}]", parts[i], s) for i, s in enumerate(shape)
            )
        data = self._take(name, value, live=True)
        if is_array(data) and tuple(data.shape) != shape:
            raise ValueError(
                f"{name} has shape {tuple(data.shape)}, but the operator gives {shape}"
            )
        return data

    def _vector_like(self, x: Vector) -> Vector:
        """The vector in x's precision."""
        return self._vectors.get(x if type(x) is np.ndarray else leaves(x)[0], self._cast_vector)

    def _cast_vector(self, x: Array) -> Vector:
        shape = self._operator.out_shape
        parts = zip(leaves(self._vector), leaf_shapes(shape), strict=True)
        return assemble(shape, (like(v, x) if is_array(v) else zeros(s, x) + v for v, s in parts))

    def _adjoint_like(self, x: Vector) -> Vector:
        """K* of the vector, in x's precision."""
        first = x if type(x) is np.ndarray else leaves(x)[0]
        return self._adjoints.get(first, lambda v: self._operator.adjoint(self._vector_like(v)))

    def _promoted(self, x: Vector) -> Vector:
        """x, made complex where the data make the solutions so."""
        back = self._adjoint_like(x)
        return blockwise(lambda v, r: as_complex(v) if is_complex(r) else v, x, back)

    def _widened(self, x: Array) -> Array:
        return self._promoted(widen(x))

    @cached
    def _operator_norm(self) -> float:
        return norm_bound(self._operator, self._template)

    @property
    def _spectrum(self) -> Spectrum | None:
        # The second item shows the memo whether this runs inside a JAX trace.
        return self._spectra.get(self._template, lambda x: (self._find_spectrum(), -x))[0]

    def _find_spectrum(self) -> Spectrum | None:
        if is_product(self.shape):
            return None
        if gram := self._operator.gram_structure():
            return GramSpectrum(gram, self._template, root=self._operator_is_hessian)
        matrix, K, columns = self._matrix()
        if matrix is None or (
            is_sparse(matrix) and math.prod(matrix.shape) > _MOST_DENSIFIED_ENTRIES
        ):
            return None
        return MatrixSpectrum(matrix, K, columns, root=self._operator_is_hessian)

    def _matrix(self) -> tuple[Any, LinearOperator, int | None]:
        """The matrix or None, the operator that it comes from, and the columns of x if any."""
        return matrix_of(self._operator, cast=False), self._operator, None

    def _required_spectrum(self) -> Spectrum:
        if self._spectrum is None:
            raise NotImplementedError(
                f"the conjugate of {self!r} needs the pseudo-inverse of {self._operator!r}, "
                "which has no known diagonalisation"
            )
        return self._spectrum

    @property
    def prox_memory(self) -> Any:
        return self._history.memory

    @prox_memory.setter
    def prox_memory(self, value: Any) -> None:
        self._history.memory = value


class QuadraticFunction(OperatorFunction):
    """½⟨x, Hx⟩ − ⟨r, x⟩ plus a constant, for a positive semidefinite H."""

    @cached
    def strong_convexity(self) -> float:
        return self._spectrum.lower_bound() if self._spectrum else 0.0

    @trait
    def has_exact_prox(self) -> bool:
        return self._method is not None

    @property
    def _method(self) -> Method | None:
        """The direct method for H plus multiples of I, if there is one that is worth while."""

        # A memo cannot keep None, so the answer is wrapped in a tuple.
        def choose(template: Array) -> tuple[Method | None]:
            return (worthwhile_method(plus_identity(self._system(), 1.0), template),)

        return self._spectrum or self._methods.get(self._template, choose)[0]

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        x = self._promoted(x)
        return self._resolvent(x).prox(x, step)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        y = self._promoted(y)
        return self._resolvent(y).conjugate_prox(y, step)

    def _resolvent(self, x: Vector) -> Resolvent | SpectralResolvent:
        def make(x: Array) -> Resolvent | SpectralResolvent:
            if isinstance(method := self._method, Spectrum):
                return SpectralResolvent(method, self._linear_part(widen(x)), x)
            return Resolvent(method, self._system(), self._linear_part(x), self._history)

        return self._memo.get(x if type(x) is np.ndarray else leaves(x)[0], make)

    @abstractmethod
    def _system(self) -> System:
        """H."""

    @abstractmethod
    def _linear_part(self, x: Vector) -> Vector:
        """r, in x's precision."""
