"""PyTorch's views, modes and layouts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import solve
from splitting._core.arrays import from_numpy
from splitting.functions import L1, LeastSquares, SquaredL2
from splitting.imaging import deblurring
from splitting.operators import Convolution, Matrix, XRay

torch = pytest.importorskip("torch")


def test_lazy_views_keep_their_signs():
    z, A = torch.tensor([[1j, 2j], [3j, 4j]]), XRay((2, 2), [0.0], 2)
    assert_allclose(A @ z.conj().imag, [[-4, -6]])
    assert_allclose(A @ z.conj(), [[-4j, -6j]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_inferring", [False, True])
def test_a_lasso_is_solved_in_silence(rng, is_inferring):
    A, b = rng.normal(size=(20, 8)), rng.normal(size=20)
    torch.set_warn_always(True)  # or a warning is given just once in a process
    try:
        with torch.inference_mode(is_inferring):
            result = solve(LeastSquares(torch.tensor(A), torch.tensor(b)) + L1(), tol=1e-10)
    finally:
        torch.set_warn_always(False)
    assert_allclose(result.x, solve(LeastSquares(A, b) + L1(), tol=1e-10).x, atol=1e-4)


def test_a_reversed_array_becomes_a_tensor():
    assert from_numpy(np.arange(3.0)[::-1], torch.zeros(())).tolist() == [2, 1, 0]


def test_an_operator_used_for_inference_can_be_trained_through():
    K, x = Matrix(torch.ones(2, 3, dtype=torch.float64)), torch.ones(3, requires_grad=True)
    with torch.inference_mode():
        K @ torch.ones(3)
    (K @ x).sum().backward()
    assert x.grad.tolist() == [2, 2, 2]


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", ["to_sparse", "to_sparse_csr"])
def test_a_sparse_tensor_is_refused_by_name(layout):
    A = getattr(torch.eye(2), layout)()
    with pytest.raises(TypeError, match="A is a sparse tensor"):
        LeastSquares(A, torch.ones(2))
    with pytest.raises(TypeError, match="center is a sparse tensor"):
        SquaredL2(A)


def test_a_change_through_the_numpy_alias_is_noticed(rng):
    z, kernel = rng.random((8, 8)), np.array([[0.1, 0.8, 0.1]])
    problem = deblurring(torch.from_numpy(z), torch.from_numpy(kernel), 0.01)
    solve(problem)
    z *= 2
    expected = solve(deblurring(z, kernel, 0.01), tol=1e-7).x
    assert_allclose(solve(problem, tol=1e-7).x, expected, atol=1e-2)


@pytest.mark.parametrize(
    "options", [{}, {"requires_grad": True}, {"dtype": torch.bfloat16}], ids=str
)
def test_a_change_through_data_is_noticed(options):
    kernel = torch.tensor([0.25, 1.0, 0.25], **options)
    f = LeastSquares(Convolution(kernel, 4, boundary="circular"), torch.ones(4))
    for expected in (1 / 1.5, 1 / 12):
        with torch.no_grad():
            assert_allclose(solve(f).x, expected, rtol=1e-2)
        kernel.data *= 8
