import math

import array_api_strict
import numpy as np
import pylops
import pyproximal as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting._core.blocks import Blocks
from splitting.functions import L1, L21, Box, ProxFunction, as_function
from splitting.testing import check_function

RNG = np.random.default_rng(0)
B, Q = RNG.standard_normal((2, 6))
A = RNG.standard_normal((4, 6))
D = pylops.FirstDerivative(6, kind="forward")
ROTATION = pylops.MatrixMult(np.linalg.qr(RNG.standard_normal((6, 6)))[0])
EVEN, ODD = pylops.Restriction(6, [0, 2, 4]), pylops.Restriction(6, [1, 3, 5])


class Ridge(pp.ProxOperator):
    """A user's own ‖x‖², with the bad habits of some of PyProximal's classes."""

    def __init__(self):
        super().__init__(None, False)
        self.state, self.steps = None, []

    def __call__(self, x):
        x **= 2
        return x.sum()

    def prox(self, x, tau, /):
        assert x.ndim == 1
        self.steps.append(tau)
        self.state = np.empty(x.shape) if self.state is None else self.state
        x /= 1 + 2 * tau
        self.state[:] = x
        return self.state


class SmoothRidge(Ridge):
    def grad(self, x):
        return 2 * x


class Ball(pp.ProxOperator):
    def __init__(self, radius):
        super().__init__(None, False)
        self.radius = radius

    def __call__(self, x):
        return np.linalg.norm(x) <= self.radius

    def prox(self, x, tau):
        return x * min(1.0, self.radius / (np.linalg.norm(x) or 1.0))


# Functions whose upstream prox is right, by whether their upstream value is a usable number.
WITH_VALUE = {
    "L1": pp.L1(sigma=np.abs(Q), g=B),
    "L2": pp.L2(b=B, q=Q, sigma=2.0, alpha=0.5),
    "L2, explicit": pp.L2(Op=pylops.MatrixMult(A), b=B[:4], sigma=0.5),
    "L2, implicit": pp.L2(Op=D, b=B, niter=100),
    "L21": pp.L21(2, sigma=0.3),
    "Euclidean": pp.Euclidean(0.7),
    "HuberCircular": pp.HuberCircular(3.0),
    "Nuclear": pp.Nuclear((3, 2), sigma=0.5),
    "Quadratic": pp.Quadratic(pylops.MatrixMult(A.T @ A), b=B, c=2.0),
    "affine": pp.Quadratic(b=B, c=-1.0),
    "constant": pp.Quadratic(c=3.0),
    "scaled": 2.0 * pp.L1(),
    "tilted": pp.L1() + B,
    "precomposed": pp.L2(b=B).precomposition(-2.0, Q),
    "stack": pp.VStack([pp.L1(), pp.L21(2)], nn=[2, 4]),
    "interleaved stack": pp.VStack([pp.L1(), pp.L2()], restr=[ODD, EVEN]),
    "Orthogonal": pp.Orthogonal(pp.L1(), ROTATION, b=B),
    "SingularValuePenalty": pp.SingularValuePenalty((3, 2), pp.L1(0.5)),
    "a user's": 0.5 * Ridge(),
}
WITHOUT = {
    "Box": pp.Box(-np.abs(B), 0.5),
    "EuclideanBall": pp.EuclideanBall(B, 0.5),
    "L1Ball": pp.L1Ball(6, 1.0, xtol=1e-10),
    "NuclearBall": pp.NuclearBall((2, 3), 1.0, xtol=1e-10),
    "HalfSpace": pp.HalfSpace(B, -1.0),
    "AffineSet": pp.AffineSet(pylops.MatrixMult(A), B[:4], 50),
    "Simplex": pp.Simplex(6, 2.0, call=False),
    "Simplex by columns": pp.Simplex(6, 1.0, dims=(3, 2), axis=0),
    "Simplex by rows": pp.Simplex(6, 1.0, dims=(3, 2)),
    "Hankel": pp.Hankel((2, 3)),
    "conjugate": pp.L2(b=B).H,
    "a user's set": Ball(1.0),
}
FUNCTIONS = WITH_VALUE | WITHOUT


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_wrapped_function_is_the_same_function(name, rng):
    theirs, x = FUNCTIONS[name], 2 * rng.standard_normal(6)
    f = as_function(theirs)
    assert f.shape is None
    assert_allclose(f.prox(x, 0.7), theirs.prox(x.copy(), 0.7), atol=1e-5)
    assert_allclose(f.conjugate.prox(x, 0.7), theirs.proxdual(x.copy(), 0.7), atol=1e-5)
    if name in WITH_VALUE:
        assert f(x) == pytest.approx(theirs(x.copy()))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_wrapped_function_obeys_the_laws(name):
    check_function(as_function(FUNCTIONS[name]), (2, 3), examples=8)


def test_any_shape_and_blocks_go_in_and_come_out(rng):
    f, x = as_function(pp.L21(2, 0.5)), rng.standard_normal((2, 3, 4))
    expected = (0.5 * L21()).prox(x, 1.0)
    assert_allclose(f.prox(x, 1.0), expected)
    assert_allclose(f.prox(x.ravel(), 1.0), expected.ravel())
    assert_allclose(f.prox(np.asfortranarray(x), 1.0), expected)
    blocks = f.prox(Blocks([x[0], x[1].ravel()]), 1.0)
    assert blocks.shape == ((3, 4), (12,))
    assert_allclose(blocks[0], expected[0])


@pytest.mark.parametrize(
    "theirs",
    [pp.L2(b=B), pp.Box(upper=B), pp.L21(2), pp.Nuclear((2, 3)), pp.TV((2, 3)), FUNCTIONS["stack"]],
)
@pytest.mark.parametrize("length", [1, 7])
def test_a_wrong_size_is_named(theirs, length):
    with pytest.raises(ValueError, match=rf"entries.*{length}|{length} entries"):
        as_function(theirs).prox(np.ones(length), 1.0)


def test_what_is_no_function_is_refused():
    with pytest.raises(TypeError, match="ProxOperator"):
        as_function(np.abs)
    with pytest.raises(TypeError, match="L1"):
        as_function(pp.L1)
    with pytest.raises(TypeError, match="NumPy"):
        as_function(pp.L1())(array_api_strict.ones(2))


def test_the_step_is_a_positional_python_float_and_precision_is_kept():
    theirs = Ridge()
    assert as_function(theirs).prox(np.ones(2, np.float32), np.float64(0.5)).dtype == np.float32
    assert [type(step) for step in theirs.steps] == [float]


def test_array_steps_are_for_elementwise_functions():
    x, steps = np.full((2, 2), 3.0), np.array([[1.0, 2], [3, 4]])
    assert_array_equal(as_function(2.0 * pp.L1(0.5)).prox(x, steps), [[2, 1], [0, 0]])
    rows = as_function(pp.L1()).prox(Blocks(x), Blocks([1.0, 2.0]))
    assert_array_equal(rows, [[2, 2], [1, 1]])
    for theirs in pp.L21(2), Ridge():
        with pytest.raises(ValueError, match="elementwise"):
            as_function(theirs).prox(x, steps)
        with pytest.raises(ValueError, match="elementwise"):
            as_function(theirs).prox(Blocks(x), Blocks([1.0, 2.0]))


@pytest.mark.parametrize("indicator", [pp.Box(-1.0, 1.0), Ball(1.0)])
@pytest.mark.parametrize(
    ("combine", "inside"),
    [
        (lambda f: f, 0.0),
        (lambda f: 2.0 * f, 0.0),
        (lambda f: f + np.array([1.0, 2.0]), 0.75),
        (lambda f: f.precomposition(2.0, -0.25), 0.0),
        (lambda f: pp.VStack([f, pp.L1()], nn=[1, 1]), 0.25),
        (lambda f: pp.Sum([3.0 * f, pp.L1()]), 0.5),
        (lambda f: pp.Orthogonal(f, pylops.Flip(2)), 0.0),
        (lambda f: f.H.H, 0.0),
    ],
)
def test_an_indicator_is_zero_inside_and_infinite_outside(indicator, combine, inside):
    f = as_function(combine(indicator))
    value = f(np.full(2, 0.25))
    assert type(value) is float
    assert value == inside
    assert f(np.full(2, 3.0)) == math.inf


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("s", [1e-9, 1.0, 1e9])
def test_an_indicator_accepts_its_projections_and_no_more_at_any_scale(s, dtype, rng):
    sets = (
        Ball(s),
        pp.EuclideanBall(0.0, s),
        pp.HalfSpace(B, -s),
        pp.L1Ball(6, s),
        pp.Hankel((2, 3)),
    )
    for f in map(as_function, sets):
        for x in (s * (3 * B + rng.standard_normal((20, 6)))).astype(dtype):
            p = f.prox(x, 1.0)
            assert f(p) == 0
            assert f(p + 0.01 * (x - p)) == math.inf


def test_the_adjoint_has_the_value_of_the_conjugate():
    f = as_function(pp.L1().H)
    assert (f([0.5, -1.0]), f([1.5, 0.0]), f.conjugate_value([2.0, -1.0])) == (0, math.inf, 3)
    assert math.isnan(as_function(Ridge().H)([1.0]))
    assert as_function(Ridge().H).conjugate_value([3.0]) == 9


class Valueless(pp.ProxOperator):
    def prox(self, x, tau):
        return x / (1 + tau)


class SwitchedOff(Valueless):
    def __call__(self, x):
        return False


@pytest.mark.parametrize(
    "theirs",
    [Valueless(), 2.0 * Valueless(), pp.L1().chain(pp.Box(0.0, 1.0)), SwitchedOff()],
)
def test_where_there_is_no_value_it_is_nan(theirs):
    f = as_function(theirs)
    assert math.isnan(f(np.ones(2)))
    with pytest.raises(NotImplementedError):
        f.conjugate_value(np.ones(2))


def test_a_set_with_its_value_switched_off_still_has_one():
    f = as_function(pp.Intersection(2, 1, 1.0, call=False))
    assert (f([0.0, 0.5]), f([0.0, 2.0])) == (0, math.inf)


@pytest.mark.parametrize("theirs", [pp.L1(), pp.Euclidean(), pp.TV((2,)), Ridge(), SmoothRidge()])
def test_grad_and_hasgrad_are_not_believed(theirs):
    f = as_function(theirs)
    assert not f.has_gradient
    assert f.smoothness == math.inf
    with pytest.raises(NotImplementedError):
        f.gradient(np.ones(2))


def test_a_gradient_is_offered_where_certain_or_vouched_for():
    assert_allclose(as_function(pp.Huber(2.0)).gradient([1.0, 5.0]), [0.5, 1])
    assert_allclose(as_function(pp.L2(q=Q, qgrad=False)).gradient(B), B + Q)
    assert_allclose(as_function(3.0 * SmoothRidge(), smoothness=6).gradient(B), 6 * B)
    assert not as_function(Ridge(), smoothness=2).has_gradient  # its grad is the envelope's


def test_a_circular_convolution_stays_real():
    f = as_function(pp.L2Convolve(np.array([1.0, 0.5]), B, nfft=6))
    assert f.smoothness == pytest.approx(2.25)
    assert f.prox(Q, 1.0).dtype == f.gradient(Q).dtype == np.float64
    check_function(f, examples=8)


@pytest.mark.parametrize(
    ("theirs", "gamma", "L", "axes"),
    [
        (pp.L1(), 0, math.inf, ()),
        (3.0 * pp.L2(sigma=2.0), 6, 6, ()),
        (pp.L2().precomposition(2.0, 1.0), 4, 4, ()),
        (pp.Huber(0.5).H, 0.5, math.inf, ()),
        (pp.VStack([pp.L2(), pp.L2(sigma=5.0)], nn=[3, 3]), 1, 5, None),
        (pp.L2(Op=pylops.MatrixMult(np.diag([1.0, 1, 1, 1, 2, 3])), b=B), 1, 9, None),
        (pp.L21(2), 0, math.inf, None),
    ],
)
def test_the_class_tells_the_constants(theirs, gamma, L, axes):
    f = as_function(theirs)
    assert (f.strong_convexity, f.smoothness) == pytest.approx((gamma, L))
    assert f.coupled_axes == axes
    assert math.isfinite(f.conjugate_value(f.conjugate_scale(9 * B) * 9 * B))


def test_a_known_shape_gives_data_and_groups_their_axes():
    squares, groups = as_function(pp.L2(b=B)), as_function(pp.L21(2))
    assert (squares.kernel(), groups.kernel(), groups.for_shape((6,)).kernel()) == (
        None,
        None,
        None,
    )
    assert squares.for_shape((2, 3)).coupled_axes == ()
    assert (2, 3) in map(np.shape, squares.for_shape((2, 3)).kernel().scalar)
    assert groups.for_shape((2, 3, 4)).kernel().axes == (0,)
    assert as_function(groups, strong_convexity=0).for_shape((2, 3)).coupled_axes == (0,)
    with pytest.raises(ValueError, match=r"6 entries.*\(2, 4\)"):
        squares.for_shape((2, 4))


def test_the_user_states_the_constants_and_the_conjugate():
    f = as_function(SmoothRidge(), strong_convexity=2, smoothness=2, conjugate=lambda y: y @ y / 4)
    assert (f.conjugate.strong_convexity, f.conjugate.smoothness) == (0.5, 0.5)
    assert f.conjugate(np.ones((2, 2))) == 1
    check_function(f, (2, 3), examples=8)
    for box in pp.Box(-1.0, 1.0), Box(-1.0, 1.0):
        g = as_function(pp.L1(sigma=lambda count: 1.0), conjugate=box)
        assert (g.conjugate_value([1.0]), g.conjugate_value([2.0])) == (0, math.inf)
        assert g.conjugate_scale(np.array([2.0])) == pytest.approx(0.5)


def test_stating_a_fact_of_ours_changes_no_original():
    ours = L1()
    assert as_function(ours) is ours
    assert isinstance(as_function(ours, strong_convexity=1), ProxFunction)
    assert ours.strong_convexity == 0


@pytest.mark.parametrize(
    "facts",
    [{"strong_convexity": -1}, {"smoothness": math.nan}, {"strong_convexity": 3, "smoothness": 2}],
)
def test_impossible_facts_are_refused(facts):
    with pytest.raises(ValueError, match=next(iter(facts))):
        as_function(Ridge(), **facts)


@pytest.mark.parametrize(
    "theirs",
    [Ridge(), pp.L2(q=Q), pp.Intersection(3, 2, 0.1), pp.L2(Op=D, b=B), pp.L1Ball(6, 99.0)],
)
def test_arguments_and_results_are_never_written_into(theirs):
    f, x = as_function(theirs), B.copy()
    first = f.prox(x, 1.0)
    kept = first.copy()
    f.prox(2 * x, 1.0), f.conjugate_prox(x, 1.0), f(x)
    assert_array_equal(x, B)
    assert_array_equal(first, kept)


def test_wrapping_moves_no_call_counter():
    theirs = pp.L1(sigma=lambda count: float(count))
    f = as_function(2.0 * theirs, strong_convexity=0)
    assert (f.smoothness, f.has_gradient, theirs.count) == (math.inf, False, 0)
    assert [f.prox([9.0], 1.0)[0] for _ in range(3)] == [7, 5, 3]


@pytest.mark.parametrize(
    "theirs",
    [
        pp.TV((6,)),
        pp.Sum([pp.L1(), pp.L2()]),
        pp.Intersection(3, 2, 1.0),
        pp.L2(Op=D, b=B),
        pp.Quadratic(Op=D.H @ D),
        pp.VStack([pp.L1(), 2.0 * pp.TV((3,))], nn=[3, 3]),
        type("Mine", (pp.L1Ball,), {"__call__": lambda self, x: True})(6, 1.0),
    ],
)
def test_an_iterative_prox_says_so(theirs):
    assert not as_function(theirs).has_exact_prox


@pytest.mark.parametrize(
    "theirs",
    [
        pp.L0(),
        pp.L0Ball(1),
        pp.L10Ball(2, 1),
        pp.SCAD(1.0),
        pp.Log(1.0),
        pp.Log1(1.0),
        pp.ETP(1.0),
        pp.Geman(1.0),
        pp.QuadraticEnvelopeCard(1.0),
        pp.QuadraticEnvelopeCardIndicator(1),
        pp.QuadraticEnvelopeRankL2((2, 2), 1, np.eye(2)),
        pp.RelaxedMumfordShah(),
        pp.Nuclear((2, 2), np.array([1.0, 2.0])),
        type("Mine", (pp.L0,), {})(),
    ],
    ids=lambda theirs: type(theirs).__name__,
)
def test_what_is_not_convex_says_so_however_deep(theirs):
    stack = pp.VStack([pp.L1(), 2.0 * theirs], nn=[1, 4])
    spectral, tilted = (
        pp.SingularValuePenalty((2, 2), theirs),
        theirs.precomposition(2.0, 1.0) + B[:4],
    )
    for f in theirs, stack, pp.Sum([stack, pp.L2()]), spectral, tilted, theirs.H:
        assert not as_function(f).is_convex
        assert not as_function(f, assume_convex=True).is_convex


def test_the_user_may_insist():
    assert_array_equal(as_function(pp.L0(), assume_convex=True).prox([0.1, 5.0], 1.0), [0, 5])


@pytest.mark.parametrize(
    ("theirs", "x", "right"),
    [
        (pp.Huber(1.0), [0.5, 1.5, 3.0], [0.25, 0.75, 2]),
        (type("Mine", (pp.Huber,), {})(1.0), [1.5], [0.75]),
        (pp.VStack([0.5 * pp.Huber(1.0)] * 2, nn=[1, 1]), [1.2, 0.0], [0.8, 0]),
        (pp.Orthogonal(pp.Huber(1.0), pylops.Flip(2)), [1.5, 0.0], [0.75, 0]),
        (pp.Sum([pp.Huber(1.0), pp.Box(0.0, 9.0)]), [1.5, -1.0], [0.75, 0]),
        (pp.L1().H, [3 + 4j], [0.6 + 0.8j]),
        (pp.L1(sigma=lambda count: 1.0).H, [3 + 4j], [0.6 + 0.8j]),
        (pp.L2(Op=2 * pylops.Identity(1)), [1.0], [0.2]),
        (pp.L1Ball(2, 1e-7), [3e-7, 1e-7], [1e-7, 0]),
        (pp.NuclearBall((2, 2), 1e-7), [3e-7, 0, 0, 1e-7], [1e-7, 0, 0, 0]),
        (pp.L21(2, 0.0), [0.0, 0.0], [0, 0]),
        ((0.1 * pp.L1()).H, np.float32([1e7]), [0.1]),
    ],
)
def test_upstream_faults_do_not_come_through(theirs, x, right):
    assert_allclose(as_function(theirs).prox(x, 1.0), right, rtol=1e-6, atol=1e-20)


def test_a_subclass_that_inherits_a_wrong_prox_is_refused():
    with pytest.raises(TypeError, match="Mine inherits the prox of PyProximal's Huber"):
        as_function(type("Mine", (pp.Huber,), {"__call__": lambda self, x: 0.0})(1.0))


def test_a_subclass_with_its_own_prox_is_not_taken_for_its_parent():
    f = as_function(type("Mine", (pp.L2,), {"prox": lambda self, x, tau: x.clip(0)})())
    assert_array_equal(f.prox([-1.0, 1.0], 1.0), [0, 1])
    assert f.strong_convexity == 0


def test_a_stack_must_take_each_entry_once():
    with pytest.raises(ValueError, match="exactly once"):
        as_function(pp.VStack([pp.L1(), pp.L1()], restr=[EVEN, EVEN]))
