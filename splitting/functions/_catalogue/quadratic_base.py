"""What the quadratic functions share: an operator, a vector, and the choice of a solver."""

from __future__ import annotations

import functools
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
    is_product,
    leaf_shapes,
    leaves,
)
from splitting._core.caching import Memo
from splitting._core.pieces import arrays_in
from splitting._core.validation import checked_count, checked_data, checked_number
from splitting.functions._base import ProxFunction, StepLength, checked
from splitting.functions._catalogue.quadratic_iterative import History, SparseSolver, WarmSolver
from splitting.functions._catalogue.quadratic_spectral import (
    GramSpectrum,
    MatrixSpectrum,
    Resolvent,
    Spectrum,
)
from splitting.operators import LinearOperator, as_operator
from splitting.operators._base import norm_bound
from splitting.operators._builtin import as_complex
from splitting.operators._catalogue.matrix import is_sparse

_DENSIFY_UP_TO = 1_000_000  # entries of a sparse matrix


class OperatorFunction(ProxFunction):
    """A function made of an operator K and a vector in K's output space.

    Systems in K are solved by the first of these that exists: a `Spectrum`, a `SparseSolver`,
    conjugate gradients. Each is set up at its first use.
    """

    is_tested = True

    _derived: tuple[str, ...] = (
        *("_iterative", "_vectors", "_adjoints", "_memo", "_spectra", "_sparse", "_template"),
        *("_history", "_operator_norm", "strong_convexity", "smoothness"),
    )
    _root: bool = False
    """Whether the systems are in K itself, rather than in K*K."""

    def __init__(self, K: Any, name: str, vector: Any, tol: float, max_iter: int) -> None:
        self._operator: LinearOperator = as_operator(K)
        self._vector = _checked_vector(name, vector, self._operator.out_shape)
        self.shape: Shape = self._operator.in_shape
        self.tol = checked_number("tol", tol, positive=True)
        self.max_iter = checked_count("max_iter", max_iter, least=1)
        self._history = History()
        self._iterative = WarmSolver(self.tol, self.max_iter, self._history)
        data = arrays_in(self._operator, self._vector)
        for array in data:
            require_same_library(data[0], array)
        self._vectors, self._adjoints, self._memo = Memo(data), Memo(data), Memo(data)
        self._spectra = Memo(arrays_in(self._operator))
        # A real scalar in the library and on the device of the data, and of their least precision.
        samples = [zeros((), array if is_floating(array) else as_float(array)) for array in data]
        self._template = max(samples, key=epsilon, default=np.zeros(()))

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

    def _promoted(self, x: Array) -> Array:
        """x as a complex array, if the data make the solutions complex."""
        return as_complex(x) if is_complex(self._adjoint_like(x)) else x

    def _widened(self, x: Array) -> Array:
        return self._promoted(widen(x))

    @functools.cached_property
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
            return GramSpectrum(gram, epsilon(self._template), root=self._root)
        matrix = self._operator.as_matrix()
        if matrix is None or (is_sparse(matrix) and math.prod(matrix.shape) > _DENSIFY_UP_TO):
            return None
        return MatrixSpectrum(matrix, self.shape, root=self._root)

    @functools.cached_property
    def _sparse(self) -> SparseSolver | None:
        matrix = None if self._spectrum else self._operator.as_matrix()
        if matrix is None:
            return None
        return (SparseSolver.of if self._root else SparseSolver.of_gram)(matrix, self._history)

    @property
    def has_exact_prox(self) -> bool:  # type: ignore[override]
        return self._spectrum is not None or self._sparse is not None

    def _required_spectrum(self) -> Spectrum:
        if self._spectrum is None:
            raise NotImplementedError(
                f"the conjugate of {self!r} needs the pseudo-inverse of {self._operator!r}, "
                "which has no known diagonalisation"
            )
        return self._spectrum

    @property
    def prox_memory(self) -> Any:
        return self._history.start if self._history.anchor is None else self._history.anchor

    @prox_memory.setter
    def prox_memory(self, value: Any) -> None:
        # A sparse factor stays, as it depends on its step alone.
        is_step = isinstance(value, float)
        self._history.anchor, self._history.start = (value, None) if is_step else (None, value)


class QuadraticFunction(OperatorFunction):
    """A convex quadratic, whose proxes are a `Resolvent`'s wherever there is a spectrum."""

    @functools.cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return self._spectrum.lower_bound() if self._spectrum else 0.0

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        if self._spectrum:
            x = self._promoted(x)
            return self._memo.get(x, self._resolvent).prox(x, step)
        return self._solved_prox(x, step)

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        if not self._spectrum:
            return y - self.prox(y / step, 1 / step) * step
        y = self._promoted(y)
        return self._memo.get(y, self._resolvent).conjugate_prox(y, step)

    @abstractmethod
    def _resolvent(self, x: Array) -> Resolvent:
        """The resolvent for arrays like x."""

    @abstractmethod
    def _solved_prox(self, x: Vector, step: StepLength) -> Vector:
        """The prox without a spectrum: by sparse factors, or by conjugate gradients."""


def _checked_vector(name: str, value: Any, shape: Shape) -> Any:
    """Data of the given shape, in which a number stands for a constant array."""
    if is_product(shape):
        parts = value if isinstance(value, list | tuple) else [value] * len(shape)
        if len(parts) != len(shape) or (is_array(value) and value.ndim):
            raise ValueError(f"{name} must be {len(shape)} blocks, of shapes {shape}")
        return Blocks(_checked_vector(f"{name}[{i}]", parts[i], s) for i, s in enumerate(shape))
    value = checked_data(name, value)
    if is_array(value) and tuple(value.shape) != shape:
        raise ValueError(f"{name} has shape {tuple(value.shape)}, but the operator gives {shape}")
    return value
