"""A translation is the PyProximal object that it stands for, or that object is called."""

import math
import pickle

import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose
from pyproximal.projection import BoxProj, EuclideanBallProj

from splitting import Problem, as_function, as_operator, solve
from splitting._core.pieces import all_tested, refresh, walk
from splitting._split import split
from splitting.functions import L1, L21, SquaredL2
from splitting.functions._pyproximal.opaque import Opaque
from splitting.operators import Gradient
from splitting.testing import check_function

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((4, 6)), RNG.standard_normal(6)


class Tripled(pp.L21):
    def __call__(self, x):
        return 3 * super().__call__(x)

    def prox(self, x, tau):
        return super().prox(x, 3 * tau)


class TripledDual(pp.L21):
    def __call__(self, x):
        return 3 * super().__call__(x)

    def proxdual(self, x, tau):
        return 3 * super().proxdual(x / 3, tau)


@pytest.mark.parametrize("kind", [Tripled, TripledDual])
def test_an_outdated_prox_or_dual_is_not_used(kind):
    x = solve(Problem(SquaredL2(center=np.array([3.0, 4.0])), kind(2)), tol=1e-10).x
    assert_allclose(x, [1.2, 1.6], atol=1e-4)
    assert_allclose(as_function(kind(2)).prox([3.0, 4.0], 1.0), [1.2, 1.6])


def test_a_grad_that_a_subclass_writes_is_used():
    class Counted(pp.L2):
        calls = 0

        def grad(self, x):
            self.calls += 1
            return x - self.b

    class Steeper(pp.L2):
        def grad(self, x):
            return 3 * (x - self.b)

    class Higher(pp.L2):
        def __call__(self, x):
            return 3 * super().__call__(x)

    b = np.array([3.0, 0.5])
    counted, steeper = Counted(b=b), as_function(Steeper(b=b), smoothness=3)
    assert (as_function(counted).smoothness, counted.calls) == (1, 0)
    assert_allclose(solve(Problem(L1(), E=counted), tol=1e-10).x, [2, 0], atol=1e-5)
    assert counted.calls > 0
    for E in steeper, Steeper(b=b):
        assert_allclose(solve(Problem(L1(), E=E), tol=1e-8).x, b - 1 / 3, atol=1e-4)
    assert_allclose(as_function(Steeper(b=b)).gradient(2 * b), 3 * b)
    assert as_function(Steeper(b=b)).smoothness == math.inf
    assert not as_function(Higher(b=b), smoothness=3).has_gradient


def holding(f, **attributes):
    vars(f).update(attributes)
    return f


@pytest.mark.parametrize(
    "theirs",
    [
        holding(pp.Box(0.0, 1.0), box=BoxProj(0.0, 2.0)),
        holding(pp.Box(0.0, 1e20), box=BoxProj(1e-9, 1e20)),
        holding(pp.Box(), box=BoxProj(upper=np.r_[np.full(5, np.inf), 1e9])),
        holding(pp.Box(), box=lambda x: np.minimum(x, 1e9)),
        holding(pp.EuclideanBall(1e6 + B, 1.0), ball=EuclideanBallProj(1e6 + B, 1.5)),
        holding(pp.L1Ball(6, 1.0), ball=pp.L1Ball(6, 1.1).ball),
        holding(pp.VStack([pp.L1(), pp.L2()], nn=[2, 4]), xin=[0, 3], xend=[3, 6]),
    ],
    ids=lambda theirs: type(theirs).__name__,
)
def test_a_replaced_part_is_used(theirs):
    for x in 3 * B, 1e10 * np.abs(B):
        assert_allclose(as_function(theirs).prox(x, 0.5), theirs.prox(x.copy(), 0.5), rtol=1e-12)


def test_a_replaced_box_gives_the_value_and_the_size_too():
    G = holding(pp.Box(0.0, 1.0), box=BoxProj(np.zeros(2), 2.0))
    result = solve(Problem(G, E=SquaredL2(center=3.0)))
    assert_allclose(result.x, [2, 2])
    assert result.objective == pytest.approx(1)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("s", [1e-12, 1.0, 1e12])
def test_the_probe_bears_out_every_plain_class_at_any_scale(s, dtype):
    b, M = (s * B).astype(dtype), pylops.MatrixMult((s * A).astype(dtype), dtype=dtype)
    for theirs in (
        pp.L1(abs(b), g=b[::-1]),
        pp.L1(s, g=(1e6 + b).reshape(2, 3)),
        pp.L2(b=b, q=1 / b, sigma=s),
        pp.L2(M, b[:4]),
        type("Mine", (pp.L2,), {})(M, b[:4]),
        pp.L21(3, s),
        pp.Euclidean(s),
        pp.Huber(s),
        pp.HuberCircular(s),
        pp.Nuclear((2, 3), s),
        pp.Quadratic(M.H @ M, b, s),
        pp.Box(-abs(b), 1e20),
        pp.EuclideanBall(b, 1.0),
        pp.L1Ball(6, s),
        pp.NuclearBall((2, 3), s),
        pp.HalfSpace(b, 1.0),
        pp.AffineSet(M, b[:4], 1),
        pp.Simplex(6, s, dims=(2, 3)),
        pp.SingularValuePenalty((2, 3), pp.Box(0.0, s)),
        s * pp.L1().precomposition(-s, b) + b,
    ):
        f = as_function(theirs)
        assert not any(isinstance(piece, Opaque) for piece in walk(f)), theirs
        assert f.is_convex


def test_a_probe_moves_no_counter_and_no_warm_start():
    l1, squares = pp.L1(), pp.L2(pylops.FirstDerivative(6), B)
    as_function(pp.VStack([l1, squares], nn=[2, 6]))
    assert (l1.count, squares.count, squares.x0, squares.Op.matvec_count) == (0, 0, None, 0)


def test_integers_do_not_wrap():
    u = np.uint8([0, 10, 200])
    result = solve(Problem(pp.L2().precomposition(-1.0, u), pp.L1(1.0)), tol=1e-10)
    assert_allclose(result.x, [0, 9, 199], atol=1e-3)
    x = np.zeros(3)
    assert_allclose(as_function(pp.L2(q=u, alpha=2)).prox(x, 1.0), [0, -10, -200])
    assert_allclose(as_function(pp.L2().precomposition(1.0, np.int8([-128]))).prox([0], 1.0), 64)
    assert_allclose(as_function(pp.HalfSpace(u, -40100)).prox(x, 1.0), [0, -10, -200])
    assert as_function(pp.Nuclear((2, 2), np.uint8([2, 1]))).is_convex


@pytest.mark.parametrize(
    "combine",
    [lambda f: f, lambda f: 2.0 * f + A, lambda f: f.precomposition(2.0, A), lambda f: pp.Sum([f])],
)
def test_a_function_that_reads_axes_is_not_flattened(combine):
    theirs, x = combine(pp.L21_plus_L1(0.7, 0.4)), A[::-1] * 2
    f = as_function(theirs)
    assert_allclose(f.prox(x, 0.5), theirs.prox(x, 0.5))
    check_function(f, x.shape, dtypes=[float], examples=3)


def test_the_sparse_group_penalty_has_its_own_value_and_solution():
    theirs = pp.L21_plus_L1(0.7, 0.4)
    assert as_function(theirs)(A) == theirs(A)
    assert as_function(theirs)(A.ravel()) == theirs(A.ravel())
    assert_allclose(solve(Problem(SquaredL2(A), theirs), tol=1e-10).x, theirs.prox(A, 1), atol=1e-4)


@pytest.mark.parametrize(
    "penalty", [pp.L1(np.array([0.1, 0.9])), pp.L1(g=1.0), pp.L2(b=np.ones(2)), pp.Box(1.0, 2.0)]
)
def test_a_penalty_that_does_not_suit_singular_values_is_not_convex(penalty):
    theirs = pp.SingularValuePenalty((2, 2), penalty)
    assert not as_function(theirs).is_convex
    assert_allclose(as_function(theirs).prox(B[:4], 1.0), theirs.prox(B[:4], 1.0))


class Smooth(pp.Nonlinear):
    def __init__(self, value, slope, x0):
        super().__init__(x0)
        self.value, self.slope, self.calls = value, slope, 0

    def fun(self, x):
        self.calls += 1
        return np.sum(self.value(x))

    def grad(self, x):
        return self.slope(x)

    def optimize(self):
        raise NotImplementedError


@pytest.mark.parametrize("start", [0.0, 1.0, -30.0])
def test_a_nonlinear_function_is_convex_unless_a_probe_finds_two_wells(start):
    x0 = np.full(2, start)
    wells = Smooth(lambda x: (x**2 - 1) ** 2 + 0.3 * x, lambda x: 4 * x * (x**2 - 1) + 0.3, x0)
    assert not as_function(wells).is_convex
    assert as_function(wells, assume_convex=True).is_convex
    assert wells.calls == 0
    assert as_function(Smooth(np.exp, np.exp, x0)).is_convex
    assert as_function(Smooth(lambda x: x - np.log(x), lambda x: 1 - 1 / x, x0)).is_convex


def test_the_user_settles_what_is_only_suspected():
    mine = type("Mine", (pp.L0,), {"prox": lambda self, x, tau: x / (1 + tau)})()
    assert not as_function(mine).is_convex
    assert as_function(2.0 * mine, assume_convex=True).is_convex


def test_a_non_convex_prox_is_not_searched():
    theirs = pp.L0Ball(1)
    f = as_function(2.0 * theirs)
    assert (f.domain_scale(B), f.conjugate_scale(B), theirs.count) == (1, 1, 0)


@pytest.mark.parametrize("dims", [(6,), (2, 3)])
def test_total_variation_states_its_term(dims):
    theirs = 2.0 * pp.TV(dims, sigma=0.3)
    f = as_function(theirs)
    assert not f.has_exact_prox
    [(h, D)] = f.for_shape(dims).summands()
    assert h.has_exact_prox
    assert D.stencil()
    assert h(D @ B.reshape(dims)) == pytest.approx(theirs(B))
    [(h, D)] = f.for_shape((6,)).summands()
    assert h(D @ B) == pytest.approx(theirs(B))
    assert as_function(pp.TV(dims, wx=2.0)).for_shape(dims).summands()[0][1] is None


def test_a_sum_states_its_terms():
    terms = as_function(pp.Sum([pp.L1(), pp.L21(2)])).for_shape((2, 3)).summands()
    assert [h.has_exact_prox for h, _ in terms] == [True, True]
    assert sum(h(B.reshape(2, 3)) for h, _ in terms) == pytest.approx(pp.L1()(B) + pp.L21(2)(B))


def test_data_changed_in_place_give_the_new_answer_or_an_error():
    M, b = A.copy(), B[:4].copy()
    f = as_function(pp.L2(pylops.MatrixMult(M), b))
    f.prox(B, 1.0)
    M *= 3
    b += 1
    refresh(f)
    assert_allclose(f.prox(B, 1.0), np.linalg.solve(np.eye(6) + M.T @ M, B + M.T @ b))
    g = as_function(pp.L1().precomposition(1.0, b))
    b += 1
    with pytest.raises(ValueError, match="changed in place"):
        refresh(g)


def test_the_forward_tv_problem_is_compiled_and_certified():
    b = RNG.random((128, 128))
    F, K = pp.L21(2, 0.1), pylops.Gradient(b.shape, kind="forward")
    problem = Problem(pp.L2(b=b.ravel()), 0.5 * F, K)
    assert problem.G.kernel()
    assert problem.F.kernel()
    assert problem.K.stencil()
    assert all_tested(problem.G, problem.F)
    result = solve(problem, tol=1e-4)
    assert (result.converged, result.runner) == (True, "compiled")
    assert result.gap <= 1e-4 * result.objective
    assert pickle.loads(pickle.dumps(problem)).objective(result.x) == problem.objective(result.x)


@pytest.mark.parametrize("shape", [(6,), (2, 3)])
def test_least_squares_shows_its_matrix_and_its_form(shape):
    f = as_function(pp.L2(pylops.MatrixMult(A), B[:4]).precomposition(2.0, 0.0)).for_shape(shape)
    [(h, K)] = f.summands()
    assert_allclose(K.as_matrix(), 2 * A)
    assert h(np.zeros(4)) == pytest.approx(B[:4] @ B[:4] / 2)
    assert_allclose((f.quadratic_form() @ B.reshape(shape)).ravel(), 4 * A.T @ A @ B)


def test_a_flat_data_term_adds_to_shaped_terms():
    ours, theirs = (
        SquaredL2(B[:4]) @ as_operator(A, in_shape=(2, 3)),
        pp.L2(pylops.MatrixMult(A), B[:4]),
    )
    prior = 0.1 * L21() @ Gradient((2, 3))
    first, second = (solve(split(prior + data), tol=1e-8) for data in (ours, theirs))
    assert second.objective == pytest.approx(first.objective, rel=1e-5)
