"""A user's sparse matrix is solved with as it is, and never written to."""

import pickle

import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from splitting import Problem, as_operator, solve
from splitting.algorithms import ADMM, PDPS, Preconditioned
from splitting.functions import L1, AffineSet, LeastSquares, Quadratic, SquaredL2
from splitting.operators import Identity, Stack

N = 6
DENSE = 4 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
B = np.arange(1.0, N + 1)
EXPECTED = np.linalg.solve(DENSE, B)


def untidy(kind, dtype=float):
    """DENSE, with each row stored backwards and twice."""
    tidy = sp.csr_array(DENSE)
    rows = np.split(np.arange(tidy.nnz), tidy.indptr[1:-1])
    order = np.concatenate([np.repeat(row[::-1], 2) for row in rows])
    data = tidy.data[order] + 1
    data[1::2] = -1
    return kind((data.astype(dtype), tidy.indices[order], 2 * tidy.indptr), shape=(N, N))


def with_stale_flags():
    A = sp.csr_array(DENSE[:, ::-1])
    assert A.has_canonical_format
    A.indices = N - 1 - A.indices
    return A


MATRICES = {
    "csr": lambda: untidy(sp.csr_array),
    "csc of integers": lambda: untidy(sp.csc_matrix, int),
    "complex": lambda: untidy(sp.csr_matrix, complex),
    "stale flags": with_stale_flags,
    "coo": lambda: untidy(sp.csr_array).tocoo(),
    "bsr": lambda: sp.bsr_array(untidy(sp.csr_array), blocksize=(1, 1)),
    "dia": lambda: sp.dia_array(DENSE),
    "lil": lambda: sp.lil_array(DENSE),
    "dok": lambda: sp.dok_array(DENSE),
}
WAYS = {
    "least squares": lambda A: (LeastSquares(A, B), None),
    "quadratic": lambda A: (Quadratic(A, -B), None),
    "affine set": lambda A: (AffineSet(A, B) + SquaredL2(), None),
    "ADMM": lambda A: (Problem(None, SquaredL2(B), A), ADMM()),
    "diagonal steps": lambda A: (Problem(None, L1(center=B), A), Preconditioned(PDPS())),
    "algebra": lambda A: (
        LeastSquares(Stack([2 * as_operator(A).H, Identity(N) @ A + A]), (2 * B, 2 * B)),
        ADMM(),
    ),
    "PyLops": lambda A: (Problem(None, SquaredL2(B), pylops.MatrixMult(A, dtype=A.dtype)), ADMM()),
    "PyProximal": lambda A: (pyproximal.L2(Op=pylops.MatrixMult(A, dtype=A.dtype), b=B), None),
    "SciPy": lambda A: (LeastSquares(aslinearoperator(A), B), None),
}


def storage(A):
    if A.format in ("lil", "dok"):
        return [np.frombuffer(pickle.dumps(A), np.uint8)]
    parts = (getattr(A, name, None) for name in ("data", "indices", "indptr", "offsets"))
    return [part for part in [*parts, *getattr(A, "coords", ())] if part is not None]


# PyLops itself takes no dictionary of keys.
PAIRS = [(kind, way) for kind in MATRICES for way in WAYS if kind != "dok" or way[:2] != "Py"]


@pytest.mark.parametrize(("kind", "way"), PAIRS)
def test_a_read_only_matrix_is_solved_with_and_untouched(kind, way):
    A = MATRICES[kind]()
    before = [part.copy() for part in storage(A)]
    for part in storage(A):
        part.flags.writeable = False
    result = solve(*WAYS[way](A), tol=1e-7)
    assert_allclose(result.x, EXPECTED, rtol=1e-2)
    assert all(np.array_equal(*pair) for pair in zip(storage(A), before, strict=True))


def test_a_cast_leaves_the_matrix_alone():
    A = untidy(sp.csr_array)
    assert_allclose(as_operator(A) @ np.float32(B), DENSE @ B, rtol=1e-6)
    assert np.array_equal(A.indices, untidy(sp.csr_array).indices)


def test_an_untidy_matrix_may_be_changed_or_tidied_between_solves():
    A = untidy(sp.csr_array)
    f = LeastSquares(A, B)
    assert_allclose(solve(f, tol=1e-10).x, EXPECTED, rtol=1e-4)
    A.data *= 2
    assert_allclose(solve(f, tol=1e-10).x, EXPECTED / 2, rtol=1e-4)
    A.sum_duplicates()
    assert_allclose(solve(f, tol=1e-10).x, EXPECTED / 2, rtol=1e-4)
