"""The estimate of fill against the factors themselves."""

import numpy as np
import pytest
import qdldl
import scipy.sparse as sp

from splitting._linalg import System, explicit_matrix, method_for
from splitting._linalg.fill import estimate_fill
from splitting.operators import Gradient, Matrix

REAL = np.zeros(())


def random_rows(m, n, length):
    columns = np.random.default_rng(0).integers(n, size=m * length)
    return sp.csr_array((np.ones(m * length), columns, length * np.arange(m + 1)), shape=(m, n))


def tree(n):
    parents = (np.random.default_rng(0).random(n) * np.arange(n)).astype(int)
    return sp.eye_array(n) + sp.csr_array((np.ones(n), (np.arange(n), parents)), shape=(n, n))


ROWS = {
    "band": lambda: sp.diags_array([1.0] * 9, offsets=range(9), shape=(5000, 5000)),
    "plane": lambda: explicit_matrix(Gradient((100, 100)), REAL),
    "space": lambda: explicit_matrix(Gradient((16, 16, 16)), REAL),
    "random": lambda: random_rows(1500, 1200, 4),
    "tree": lambda: tree(20_000),
    "arrow": lambda: sp.hstack([sp.eye_array(5000), np.ones((5000, 2))]),
    "islands": lambda: sp.block_diag([np.ones((10, 10))] * 300),
}


@pytest.mark.parametrize("name", ROWS)
def test_the_estimate_is_near_the_fill(name):
    B = abs(sp.csr_array(ROWS[name]()))
    H = (B.T @ B + sp.eye_array(B.shape[1])).tocsr()
    entries = qdldl.Solver(H.tocsc()).factors()[0].nnz
    assert entries / 3 <= estimate_fill(H).entries <= 6 * entries


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: random_rows(100_000, 50_000, 10), "iterative"),
        (lambda: random_rows(100_000, 50_000, 3), "iterative"),
        (lambda: random_rows(50_000, 200, 10), "dense"),
        (lambda: explicit_matrix(Gradient((300, 300)), REAL), "sparse"),
        (lambda: sp.vstack([tree(50_000), np.ones((1, 50_000))]), "sparse"),
    ],
)
def test_only_factors_that_fit_are_chosen(build, name):
    A = Matrix(build())
    assert method_for(System(A.in_shape, [(A, 1.0), (None, 1.0)]), REAL).name == name
