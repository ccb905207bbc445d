"""The containers that operators take, and data that change between two solves."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from splitting._core.pieces import refresh
from splitting.operators import Convolution, Diagonal, Identity, Matrix, Sampling, Stack

ENTRIES = [[2, 0, 1], [0, 3, 0], [1, 0, 4]]
B = np.array([1.0, 2.0, 3.0])


def frame(values):
    return pytest.importorskip("pandas").DataFrame(values)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [list, frame, np.matrix, np.ma.array, scipy.sparse.dok_matrix])
def test_containers_of_a_matrix(kind):
    K = Matrix(kind(ENTRIES))
    for result in (K @ B, K.H @ B):
        assert type(result) is np.ndarray
        assert_allclose(result, [5, 6, 13])


@pytest.mark.parametrize(
    "build",
    [
        lambda a: Matrix(a[None]),
        lambda a: Matrix([a, a]),
        Diagonal,
        lambda a: Convolution(a, 4),
        lambda a: Sampling(a, 4),
        lambda a: Sampling(a > 0),
        lambda a: Sampling((a, [0, 1]), (4, 4)),
        lambda a: Diagonal([1, 2]) @ a,
    ],
)
def test_masked_entries_are_refused(build):
    with pytest.raises(ValueError, match="masked entries"):
        build(np.ma.array([1, 2], mask=[False, True]))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
@pytest.mark.parametrize(
    ("data", "build"),
    [
        (lambda dtype: np.array(ENTRIES, dtype), Matrix),
        (lambda dtype: scipy.sparse.csr_array(np.array(ENTRIES, dtype)), Matrix),
        (lambda dtype: np.array([1, 2, 3], dtype), Diagonal),
        (lambda dtype: np.array([1, 2], dtype), lambda k: 2 * Convolution(k, 3)),
    ],
)
def test_a_change_in_place_gives_the_new_answer(data, build, dtype):
    values = data(dtype)
    K = Stack([build(values), Identity(3)])
    before, _ = 1 * (K @ B)[0], K.norm_bound()
    values *= 3
    refresh(K)  # as `solve` does
    assert_allclose((K @ B)[0], 3 * before)
    A = np.array([build(values) @ e for e in np.eye(3)]).T
    assert_allclose(K.H @ (B, B), A.T @ B + B)
    assert K.norm_bound() == pytest.approx(np.hypot(np.linalg.norm(A, 2), 1))


@pytest.mark.parametrize("kind", [frame, scipy.sparse.coo_array, scipy.sparse.lil_array])
def test_a_change_to_what_was_converted_is_an_error(kind):
    A = kind(np.array(ENTRIES, float))
    K = Matrix(A)
    refresh(K)
    A *= 3
    with pytest.raises(ValueError, match="A was changed in place"):
        refresh(K)


def test_a_change_to_a_mask_is_an_error():
    mask = np.array([True, True, False, True])
    K = Sampling(mask)
    mask[:] = mask[::-1].copy()
    with pytest.raises(ValueError, match="where was changed in place"):
        refresh(K)
