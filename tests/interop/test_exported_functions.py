import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization.primal import ADMM, ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

from splitting.functions import (
    L1,
    L21,
    Box,
    Huber,
    LeastSquares,
    Nuclear,
    Point,
    ProxFunction,
    SeparableSum,
    SquaredL2,
    as_function,
)
from splitting.operators import Gradient, Identity, Stack

RNG = np.random.default_rng(0)
IMAGE, A, B = RNG.standard_normal((3, 4)), RNG.standard_normal((8, 5)), RNG.standard_normal(8)
THEIR_GRADIENT = pylops.Gradient((3, 4), kind="forward")


def test_an_export_is_a_prox_operator_and_comes_back_unwrapped():
    for f in L1(), SquaredL2(center=IMAGE):
        exported = f.to_pyproximal()
        assert isinstance(exported, pp.ProxOperator)
        assert (exported.Op, exported.hasgrad) == (None, f.has_gradient)
        assert as_function(exported) is f


def test_an_export_keeps_the_shape_that_it_was_given():
    f = as_function(L21().to_pyproximal((2, 2)))
    assert f([3.0, 0.0, 4.0, 1.0]) == 6


@pytest.mark.parametrize("f", [L21(), 2 * L21().conjugate, Nuclear(), SeparableSum([L1(), L21()])])
def test_a_function_of_axes_or_blocks_needs_a_shape(f):
    with pytest.raises(ValueError, match="shape"):
        f.to_pyproximal().prox(np.ones(4), 1.0)


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match=r"\(4, 3\).*\(3, 4\)"):
        SquaredL2(center=IMAGE).to_pyproximal((4, 3))
    with pytest.raises(ValueError, match="5 entries"):
        L21().to_pyproximal((2, 3)).prox(np.ones(5), 1.0)


def test_the_value_never_raises_and_is_never_infinite():
    class OnlyProx(ProxFunction):
        __call__, prox = L1().__call__, L1().prox

    assert OnlyProx().conjugate.to_pyproximal()(np.ones(2)) is False
    assert Box(0.0, 1.0).to_pyproximal()(np.full(2, 3.0)) is False


def test_results_may_be_written_into():
    b, x = np.ones(2), np.zeros(2)
    for f in Point(b), Box(-1.0, 1.0):
        f.to_pyproximal().prox(x, 1.0)[:] = 7
    assert_array_equal([b, x], [[1, 1], [0, 0]])


def test_steps_come_as_their_solvers_pass_them():
    f, x = L1().to_pyproximal(), np.full(2, 3, np.float32)
    for tau in np.float64(1), np.ones(1), np.ones(2):
        assert f.prox(x, tau).dtype == np.float32
        assert_array_equal(f.prox(x, tau), 2)


def test_an_export_works_in_their_calculus():
    ours = pp.VStack([2.0 * L1().to_pyproximal(), L21().to_pyproximal((2, 2)).H], nn=[1, 4])
    theirs = pp.VStack([2.0 * pp.L1(), pp.L21(2).H], nn=[1, 4])
    assert_allclose(ours.prox(B[:5], 0.1), theirs.prox(B[:5], 0.1))
    assert_allclose(as_function(ours).prox(B[:5], 0.1), theirs.prox(B[:5], 0.1))


def test_primal_dual_gives_the_same_iterates_on_a_product_space():
    K = Stack([Gradient((3, 4)), Identity((3, 4))])
    F = SeparableSum([0.3 * L21(), 0.1 * L1()])
    G = SquaredL2(center=IMAGE)
    ours = G.to_pyproximal(), F.to_pyproximal(K.out_shape), K.to_pylops()
    theirs = (
        pp.L2(b=IMAGE.ravel()),
        pp.VStack([pp.L21(2, 0.3), pp.L1(0.1)], nn=[24, 12]),
        pylops.VStack([THEIR_GRADIENT, pylops.Identity(12)]),
    )
    results = [PrimalDual(*p, np.zeros(12), tau=0.25, mu=0.25, niter=30) for p in (ours, theirs)]
    assert_allclose(*results, atol=1e-6)


def test_an_infeasible_iterate_does_not_stop_their_solver():
    G, F = SquaredL2(center=IMAGE).to_pyproximal(), Box(-0.1, 0.1).to_pyproximal()
    settings = {"x0": IMAGE.ravel() + 1, "tau": 0.25, "mu": 0.25, "niter": 300}
    x = PrimalDual(G, F, THEIR_GRADIENT, tol=1e-14, **settings)
    assert_allclose(x, PrimalDual(G, F, THEIR_GRADIENT, **settings), atol=1e-4)


@pytest.mark.parametrize("acceleration", [None, "fista"])
@pytest.mark.parametrize("tau", [1 / 32, None])
def test_proximal_gradient_gives_the_same_iterates(tau, acceleration):
    ours = LeastSquares(A, B).to_pyproximal(), L1(weight=0.5).to_pyproximal()
    theirs = pp.L2(Op=pylops.MatrixMult(A), b=B), pp.L1(0.5)
    settings = {"x0": np.zeros(5), "tau": tau, "niter": 20, "acceleration": acceleration}
    assert_allclose(*(ProximalGradient(*p, **settings) for p in (ours, theirs)), atol=1e-6)


def test_admm_finds_the_prox():
    pieces = SquaredL2(center=B).to_pyproximal(), Huber(1.0).to_pyproximal()
    x, _ = ADMM(*pieces, x0=np.zeros(8), tau=1.0, niter=60)
    assert_allclose(x, Huber(1.0).prox(B, 1.0))
