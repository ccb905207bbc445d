"""Positive semidefinite operators in a basis that diagonalises them."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import (
    as_float,
    epsilon,
    is_complex,
    like,
    namespace,
    number,
    slack,
    widen,
)
from splitting._core.blocks import Array, Shape
from splitting._core.caching import Memo
from splitting.functions._base import StepLength
from splitting.operators._builtin import as_complex, conjugated, table_like
from splitting.operators._catalogue.fourier import (
    half_of,
    inverse_transform,
    require_real,
    transform,
)
from splitting.operators._catalogue.matrix import Matrix, is_sparse
from splitting.operators._gram import Gram


class Modes(NamedTuple):
    """Q = U* diag(eigenvalues) U, for arrays of one dtype. The rows of U are orthonormal.

    Attributes:
        analyse: x ↦ Ux, as a new array.
        synthesise: c ↦ U*c, which may overwrite c.
        eigenvalues: Exactly zero where they are rounding error.
        active: One where the eigenvalue is positive, and zero elsewhere.
        complete: Whether U is square. If not, Q vanishes on what U leaves out.
    """

    analyse: Callable[[Array], Array]
    synthesise: Callable[[Array], Array]
    eigenvalues: Array
    active: Array
    complete: bool

    @property
    def reciprocals(self) -> Array:
        return self.active / (self.eigenvalues + (1 - self.active))

    def pseudo_inverse(self, y: Array) -> Array:
        """Q⁺y."""
        return self.synthesise(self.reciprocals * self.analyse(y))

    def null_part(self, y: Array) -> Array:
        """The projection of y onto the null space of Q."""
        if self.complete:
            return self.synthesise((1 - self.active) * self.analyse(y))
        return y - self.synthesise(self.active * self.analyse(y))


class Spectrum(ABC):
    """The eigenvalues and eigenvectors of Q. Nothing is computed until it is asked for.

    Q is K*K or, with `root`, its square root: that is K itself, if K is positive semidefinite.

    Attributes:
        rounding: Singular values of K below this fraction of the largest are taken as zero.
    """

    rounding: float

    def __init__(self, data: Any, *, root: bool) -> None:
        self.root = root
        self._modes = Memo(data)

    def modes(self, x: Array) -> Modes:
        """The modes for arrays like x."""
        return self._modes.get(x, self._make_modes)

    @abstractmethod
    def _make_modes(self, x: Array) -> Modes: ...

    @abstractmethod
    def lower_bound(self) -> float:
        """A lower bound on the eigenvalues of Q, which is 0 if the least is at rounding level."""

    def uncertainty(self, x: Array) -> float:
        """The relative error to allow for in solving a system in K, on arrays like x."""
        modes, xp = self.modes(x), namespace(x)
        condition = number(xp.max(modes.eigenvalues)) * number(xp.max(modes.reciprocals))
        return 8 * epsilon(x) * (condition if self.root else math.sqrt(condition))

    def _eigenvalues(self, singular_values: Array, x: Array) -> tuple[Array, Array]:
        """The eigenvalues of Q, and which are active, in x's library and precision."""
        xp = namespace(singular_values)
        floor = self.rounding * xp.max(singular_values)
        active = xp.astype(singular_values > floor, singular_values.dtype)
        eigenvalues = active * (singular_values if self.root else singular_values**2)
        return table_like(eigenvalues, x), table_like(active, x)


class GramSpectrum(Spectrum):
    """The spectrum of an operator that is diagonal, or diagonal after a Fourier transform."""

    def __init__(self, gram: Gram, data_epsilon: float, *, root: bool = False) -> None:
        super().__init__(gram.eigenvalues, root=root)
        self.gram, self.data_epsilon = gram, data_epsilon
        self.rounding = max(gram.rounding, slack(gram.eigenvalues)) if gram.axes else 0.0

    def _make_modes(self, x: Array) -> Modes:
        gram, axes = self.gram, self.gram.axes
        values = np.array([gram.eigenvalues]) if gram.is_scalar else gram.eigenvalues
        if not axes:
            return Modes(_copy, _same, *self._eigenvalues(values**0.5, x), complete=True)
        half = gram.half or not is_complex(x)
        if half and not gram.half:
            values = half_of(values, axes[-1])
        lengths = tuple(x.shape[axis] for axis in axes)

        def analyse(v: Array) -> Array:
            v = require_real(v, "a transform with a real domain") if gram.half else v
            return transform(v, axes, half=half, norm="ortho")

        synthesise = functools.partial(
            inverse_transform, axes=axes, half=half, lengths=lengths, norm="ortho"
        )
        return Modes(analyse, synthesise, *self._eigenvalues(values**0.5, x), complete=True)

    def lower_bound(self) -> float:
        lowest, highest = self.gram.lowest, self.gram.highest
        if self.root:
            lowest, highest = math.sqrt(lowest), math.sqrt(highest)
        return _deflated(lowest, highest, 2 * self.rounding, self.data_epsilon)

    def uncertainty(self, x: Array) -> float:
        return super().uncertainty(x) if self.gram.axes else 8 * epsilon(x)


def _copy(x: Array) -> Array:
    return 1.0 * x


def _same(x: Array) -> Array:
    return x


def _deflated(lowest: float, highest: float, error: float, data_epsilon: float) -> float:
    """A computed least eigenvalue, less its error; 0 if the data's rounding could explain it."""
    bound = lowest - error * highest
    return bound if bound > 16 * data_epsilon * highest else 0.0


class MatrixSpectrum(Spectrum):
    """The spectrum of a matrix, from one SVD (with `root`, one eigendecomposition)."""

    def __init__(self, matrix: Any, in_shape: Shape, *, root: bool = False) -> None:
        super().__init__(matrix, root=root)
        self.matrix, self.in_shape = matrix, in_shape
        corner = as_float(matrix[:1, :1].toarray() if is_sparse(matrix) else matrix[:1, :1])
        self._wide, self.data_epsilon = widen(corner), epsilon(corner)
        self._error = max(*matrix.shape, 16) * epsilon(self._wide)
        self.rounding = self._error + (16 if root else 2) * self.data_epsilon
        self._factors = Memo(matrix)

    def dense(self) -> Array:
        return widen(as_float(self.matrix.toarray() if is_sparse(self.matrix) else self.matrix))

    def _factorise(self, _: Array) -> tuple[Array, Array]:
        A = self.dense()
        linalg = namespace(A).linalg
        if self.root:
            values, vectors = linalg.eigh(A)
            return values, conjugated(vectors).T
        _, values, rows = linalg.svd(A, full_matrices=False)
        return values, rows

    def _make_modes(self, x: Array) -> Modes:
        values, rows = self._factors.get(self._wide, self._factorise)
        U = Matrix(rows, in_shape=self.in_shape)
        square = rows.shape[0] == rows.shape[1]
        return Modes(U.apply, U.adjoint, *self._eigenvalues(values, x), complete=square)

    @functools.cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue, at a fraction of the cost of the modes."""
        A = self.dense()
        values = namespace(A).linalg.eigvalsh(A if self.root else conjugated(A).T @ A)
        return number(values[0]), number(values[-1])

    def lower_bound(self) -> float:
        rows, columns = self.matrix.shape
        return 0.0 if rows < columns else _deflated(*self.extremes, self._error, self.data_epsilon)


class Resolvent:
    """The proxes of q = ½⟨·,Q·⟩ − ⟨r,·⟩ and of its conjugate, for arrays of one dtype."""

    def __init__(self, spectrum: Spectrum, r: Array, x: Array, *, in_range: bool) -> None:
        wide = spectrum.modes(widen(x))
        r = wide.analyse(as_complex(r) if is_complex(x) else r)
        # If r is in the range of Q, the rest is rounding error, which a long step would magnify.
        self.r = like(r * wide.active if in_range else r, x)
        self.modes = spectrum.modes(x)
        self._last: tuple[Any, Array, Array] = (None, None, None)

    def prox(self, x: Array, step: StepLength) -> Array:
        """(I + step·Q)⁻¹(x + step·r)."""
        modes = self.modes
        c = modes.analyse(x)
        if not modes.complete:
            d = modes.eigenvalues
            return x + modes.synthesise((self.r - d * c) / (1 / step + d))
        shift, gain = self._coefficients(step)
        c += shift
        c *= gain
        return modes.synthesise(c)

    def _coefficients(self, step: StepLength) -> tuple[Array, Array]:
        reusable = type(step) is float and type(self.r) is np.ndarray
        last, shift, gain = self._last
        if not (reusable and step == last):
            shift, gain = step * self.r, 1 / (1 + step * self.modes.eigenvalues)
            if reusable:
                gain = gain.astype(shift.dtype)  # or NumPy would cast it in each product
                self._last = step, shift, gain
        return shift, gain

    def conjugate_prox(self, y: Array, step: StepLength) -> Array:
        """(Q + step·I)⁻¹(Qy − step·r). Unlike Moreau's formula, it lands in the domain of q*."""
        modes, d = self.modes, self.modes.eigenvalues
        return modes.synthesise((d * modes.analyse(y) - step * self.r) / (d + step))
