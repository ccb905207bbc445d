import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from splitting._core.arrays import to_numpy
from splitting.operators import Matrix
from splitting.testing import check_operator

A = np.random.default_rng(0).normal(size=(12, 4)) * (np.arange(12) % 3 > 0)[:, None]


@pytest.mark.parametrize("kind", [np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_array])
@pytest.mark.parametrize("shapes", [{}, {"in_shape": (2, 2), "out_shape": (4, 3)}])
def test_the_subsets_of_a_matrix_obey_the_laws(kind, shapes):
    K = Matrix(kind((1 + 2j) * A), **shapes)
    assert [len(K.subsets(count)) for count in (1, 3, 99)] == [1, 3, K.out_shape[0]]
    check_operator(K)


@pytest.mark.parametrize("library", ["numpy", "array_api_strict", "torch", "jax.numpy"])
def test_the_rows_are_interleaved_and_keep_their_library(library):
    xp = pytest.importorskip(library)
    matrix = xp.asarray(A, dtype=xp.float32)
    for k, (part, place) in enumerate(Matrix(matrix).subsets(5)):
        assert (type(part.A), part.A.dtype) == (type(matrix), matrix.dtype)
        assert_allclose(to_numpy(part.A), A[k::5], rtol=1e-6)
        assert np.array_equal(A[place], A[k::5])


def test_a_count_must_be_positive():
    with pytest.raises(ValueError, match="count must be at least 1"):
        Matrix(A).subsets(0)
