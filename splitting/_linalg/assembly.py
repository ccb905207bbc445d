"""A system as NumPy and SciPy matrices, which is what dense and sparse factors start from."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from splitting._core.arrays import is_complex, like, namespace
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
from splitting._linalg.method import Map, StructureLost
from splitting._linalg.system import System, Term, terms_of
from splitting.operators._casts import as_complex
from splitting.operators._matrices import is_sparse


class Matrices(NamedTuple):
    """H = diag(diagonal) + Σ A* diag(w) A + Σ Q. The keys number the system's terms."""

    diagonal: Array
    rows: dict[int, tuple[Any, Any]]
    forms: dict[int, Any]

    @property
    def all(self) -> list[Any]:
        return [*(A for A, _ in self.rows.values()), *self.forms.values()]

    @property
    def is_complex(self) -> bool:
        return any(A.dtype.kind == "c" for A in self.all)


class Assembly:
    """The matrices of a system's operators, each found once, for any weights."""

    def __init__(self, system: System, template: Vector, probes: int) -> None:
        self._shape, self._template, self._probes = system.shape, template, probes
        self._found: dict[int, Any] = {}
        self._origin: Vector | None = None

    def matrices(self, system: System) -> Matrices:
        """The system with these weights. Raises `StructureLost` if a term has no matrix."""
        if namespace(self._template) is not np:
            raise StructureLost
        shapes = leaf_shapes(self._shape)
        starts = [0, *itertools.accumulate(leaf_sizes(self._shape))]
        result = Matrices(np.zeros(starts[-1]), {}, {})
        for key, term in enumerate(terms_of(system)):
            known = term.gram(self._template)
            if known and not known[1].axes:
                leaf, gram = known
                entries = np.broadcast_to(gram.eigenvalues, shapes[leaf])
                result.diagonal[starts[leaf] : starts[leaf + 1]] += entries.ravel()
                continue
            if key not in self._found:
                self._found[key] = self._matrix(system, term)
            A, w = self._found[key], term.weights
            if term.is_form:
                result.forms[key] = A
            else:  # there are twice as many rows where real and imaginary parts are apart
                result.rows[key] = A, w if isinstance(w, float) else np.resize(w, A.shape[0])
        return result

    def _matrix(self, system: System, term: Term) -> Any:
        blocks = {}
        for leaf, K in term.operators.items():
            A = explicit_matrix(K, self._template)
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
        if self._origin is None:
            self._origin = system.apply(wide_zeros(self._shape, self._template))
        if len(set(map(is_complex, leaves(self._origin)))) > 1:
            if any(A is not None and _is_real_linear(A, self._origin) for A, _ in system.grams):
                raise StructureLost
            return blockwise(as_complex, self._origin)
        return self._origin


def _is_real_linear(A: Any, x: Vector) -> bool:
    """Whether A* gives a real block for a complex argument."""
    image = A.apply(x)
    return is_complex(image) and not all(map(is_complex, leaves(A.adjoint(image))))


def on_vectors(solve: Map, shape: Shape, *, complex_: bool) -> Map:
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
