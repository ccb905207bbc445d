"""PyTorch's derivatives of the operators that run in NumPy."""

import numpy as np
import pytest

from splitting import Problem, solve
from splitting.algorithms import PDPS
from splitting.functions import L21, NonNegative, SeparableSum, SquaredL2
from splitting.imaging import tomography
from splitting.operators import ConeBeam, Gradient, Stack, XRay
from splitting.operators._on_host import on_host
from splitting.steprules import ConstantSteps

torch = pytest.importorskip("torch")

SCANNERS = [
    XRay((3, 4), [0.2, 1.3, 2.0]),
    XRay((2, 3, 3), [0.2, 1.3], 4, source_distance=6),
    ConeBeam((2, 3, 3), [0.2, 1.3], (3, 4), source_distance=6),
]


def drawn(shape, dtype=torch.float64):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("A", SCANNERS, ids=repr)
def test_first_and_second_derivatives(A, dtype):
    for K in (A, A.H):
        x = drawn(K.in_shape, dtype).requires_grad_()
        assert torch.autograd.gradcheck(K.apply, x, check_forward_ad=True, fast_mode=True)
        assert torch.autograd.gradgradcheck(lambda x, K=K: K.apply(x) ** 2, x, fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_a_map_with_complex_values(dtype):
    def transformed(x):
        return on_host(np.fft.fft, lambda y: np.fft.ifft(y, norm="forward"), x).conj()

    assert torch.autograd.gradcheck(transformed, drawn(5, dtype).requires_grad_())


def test_functional_transforms_and_lazy_views():
    A, x = SCANNERS[0], drawn((3, 4), torch.complex64)
    jacobian = torch.func.jacrev(A.apply)(x.real)
    torch.testing.assert_close(torch.tensordot(jacobian, x.real), A @ x.real)
    torch.testing.assert_close(A @ x.conj().imag, -(A @ x.imag))


def test_what_has_no_adjoint_says_so_and_its_advice_works():
    A = SCANNERS[0]
    y = drawn(A.out_shape).requires_grad_()
    with pytest.raises(TypeError, match="detach its argument"):
        A.filtered_backprojection(y)
    assert A.filtered_backprojection(y.detach()).shape == A.in_shape


@pytest.mark.parametrize("A", SCANNERS[::2], ids=repr)
def test_the_weight_s_derivative_through_a_solve(A):
    b = A @ abs(drawn(A.in_shape))

    def steps(weight, b):
        F = SeparableSum([SquaredL2(center=b), weight * L21()])
        problem = Problem(NonNegative(), F, Stack([A, Gradient(A.in_shape)]))
        return solve(problem, PDPS(ConstantSteps(tau=0.15, sigma=0.15)), tol=0, max_iter=8).x

    weight = torch.tensor(0.05, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(steps, (weight, b.requires_grad_()), fast_mode=True)


def test_tomography_takes_a_weight_that_is_being_learnt():
    A, weight = SCANNERS[0], torch.tensor(0.05, dtype=torch.float64, requires_grad=True)
    b, algorithm = A @ abs(drawn(A.in_shape)), PDPS(ConstantSteps(tau=0.02, sigma=0.15))

    def steps(weight):
        return solve(tomography(b, A, weight), algorithm, tol=0, max_iter=30).x

    assert torch.autograd.gradcheck(steps, weight, fast_mode=True)
    assert torch.autograd.grad(steps(weight).square().sum(), weight)[0] != 0
