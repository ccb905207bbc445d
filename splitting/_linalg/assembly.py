"""A system as NumPy and SciPy matrices, and the base of the methods that factorise those."""

from __future__ import annotations

import functools
import itertools
from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from splitting._core.arrays import epsilon, is_complex, like, namespace
from splitting._core.blocks import (
    Array,
    Shape,
    Vector,
    assemble,
    blockwise,
    leaf_shapes,
    leaves,
    size,
)
from splitting._core.flat import flatten
from splitting._linalg.matrices import explicit_matrix, in_double, joined, leaf_sizes, wide_zeros
from splitting._linalg.method import Map, Method, StructureLost
from splitting._linalg.system import Addend, System, terms_of
from splitting.operators._casts import as_complex
from splitting.operators._matrices import is_sparse
from splitting.operators._shelf import Shelf

T = TypeVar("T")


class TermMatrix(NamedTuple):
    """The matrix of a term, its weights (None for a form), and the shelf for its factors."""

    matrix: Any
    weights: Any
    shelf: Shelf


class Matrices(NamedTuple):
    """H = diag(diagonal) + Σ A* diag(w) A + Σ Q."""

    diagonal: Array
    rows: list[TermMatrix]
    forms: list[TermMatrix]

    def kept(self, name: Hashable, make: Callable[[], T], *inputs: Any) -> T:
        """make(), which is kept for the next system with the same matrices and inputs."""
        blocks = [*self.rows, *self.forms]
        if not blocks:
            return make()
        return blocks[0].shelf.get(name, make, len(self.rows), *self.all, *inputs)

    @property
    def all(self) -> list[Any]:
        return [block.matrix for block in (*self.rows, *self.forms)]

    @property
    def is_complex(self) -> bool:
        return any(A.dtype.kind == "c" for A in self.all)


class Assembly:
    """The matrices of a system's operators, each found once, for any weights."""

    def __init__(self, system: System, template: Vector, probes: int) -> None:
        self._shape, self.template, self._probes = system.shape, template, probes
        self._found: dict[int, tuple[Any, Shelf]] = {}
        self._zero: Vector | None = None

    def matrices(self, system: System) -> Matrices:
        """The system with these weights. Raises `StructureLost` if a term has no matrix."""
        if namespace(self.template) is not np:
            raise StructureLost
        shapes = leaf_shapes(self._shape)
        starts = [0, *itertools.accumulate(leaf_sizes(self._shape))]
        result = Matrices(np.zeros(starts[-1]), [], [])
        for key, term in enumerate(terms_of(system)):
            known = term.gram(self.template)
            if known and not known[1].axes:
                leaf, gram = known
                entries = np.broadcast_to(gram.eigenvalues, shapes[leaf])
                result.diagonal[starts[leaf] : starts[leaf + 1]] += entries.ravel()
                continue
            if key not in self._found:
                self._found[key] = self._matrix(system, term), Shelf(*term.operators.values())
            (A, shelf), w = self._found[key], term.weights
            if np.ndim(w):  # there are twice as many rows where real and imaginary parts are apart
                w = np.resize(w, A.shape[0])
            (result.forms if term.is_form else result.rows).append(TermMatrix(A, w, shelf))
        return result

    def _matrix(self, system: System, term: Addend) -> Any:
        blocks = {}
        for leaf, K in term.operators.items():
            A = explicit_matrix(K, self.template)
            if A is None and self._probes:
                A = explicit_matrix(K, self._field(system), self._probes)
            if A is None:
                raise StructureLost
            blocks[leaf] = in_double(A)
        widths = leaf_sizes(self._shape)
        if None in blocks:
            A = blocks[None]
        elif term.is_form:
            A = joined({(j, j): B for j, B in blocks.items() if j is not None}, widths, widths)
        else:
            row = {(0, j): B for j, B in blocks.items() if j is not None}
            A = joined(row, [size(K.out_shape)], widths)
        if A.dtype.kind != "c" or is_complex(self._field(system)):
            return A
        # H keeps x real, so the operator's adjoint takes a real part.
        if term.is_form:
            return A.real
        return joined({(0, 0): A.real, (1, 0): A.imag}, [A.shape[0]] * 2, [A.shape[1]])

    def _field(self, system: System) -> Vector:
        """A zero vector that is complex if H makes x so."""
        if self._zero is None:
            self._zero = system.apply(wide_zeros(self._shape, self.template))
        if len(set(map(is_complex, leaves(self._zero)))) > 1:
            if any(A is not None and _is_real_linear(A, self._zero) for A, _ in system.grams):
                raise StructureLost
            return blockwise(as_complex, self._zero)
        return self._zero


class MatrixMethod(Method):
    """Factors of the assembled matrices. They are kept on a shelf, for a repeated system."""

    def __init__(self, assembly: Assembly) -> None:
        super().__init__(assembly.template)
        self._assembly = assembly

    def _inverse(self, system: System, ridge: float, tol: float, max_iter: int) -> Map:
        matrices = self._assembly.matrices(system)
        make = functools.partial(self._factorise, matrices, ridge, tol)
        weights = matrices.diagonal, *(block.weights for block in matrices.rows)
        solve = matrices.kept(type(self), make, ridge, tol, epsilon(self._template), *weights)
        return _on_vectors(solve, system.shape, complex_=matrices.is_complex)

    @abstractmethod
    def _factorise(self, matrices: Matrices, ridge: float, tol: float) -> Map:
        """A solver for flat arrays in double precision, which keeps no matrix alive."""


def _is_real_linear(A: Any, x: Vector) -> bool:
    """Whether A* gives a real block for a complex argument."""
    image = A.apply(x)
    return is_complex(image) and not all(map(is_complex, leaves(A.adjoint(image))))


def _on_vectors(solve: Map, shape: Shape, *, complex_: bool) -> Map:
    """A solver for any precision, field and shape, from one for flat arrays in double precision."""
    dtype = np.dtype(complex if complex_ else float)
    is_flat = len(shape) == 1 and isinstance(shape[0], int)
    ends = itertools.pairwise([0, *itertools.accumulate(leaf_sizes(shape))])
    parts = list(zip(ends, leaf_shapes(shape), strict=True))

    def solve_vector(r: Vector) -> Vector:
        if is_flat and r.dtype is dtype:
            return solve(r)
        flat = flatten(r)
        if flat.dtype.kind == "c" and not complex_:
            x = solve(flat.real.astype(dtype)) + 1j * solve(flat.imag.astype(dtype))
        else:
            x = solve(flat.astype(dtype, copy=False))
        result = assemble(shape, [x[start:end].reshape(s) for (start, end), s in parts])
        return result if flat.dtype is dtype else blockwise(like, result, r)

    return solve_vector


def scaled(A: Any, rows: Any = 1.0, columns: Any = 1.0) -> Any:
    """diag(rows)·A·diag(columns), as a new matrix. Either factor may be a number."""
    if not is_sparse(A):
        return A * np.reshape(rows, (-1, 1)) * columns
    A = A.tocsr(copy=True)
    A.data *= np.repeat(rows, np.diff(A.indptr)) if np.ndim(rows) else rows
    A.data *= columns[A.indices] if np.ndim(columns) else columns
    return A


def inverse_roots(diagonal: Array) -> Array:
    """The column scales that give a unit diagonal, and 0 for a column that vanishes."""
    return (diagonal > 0) / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
