"""Sums and compositions: which have a prox, and that it is the right one."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest

from splitting import Problem, solve
from splitting import functions as F
from splitting._core.arrays import inner, slack
from splitting._core.pieces import refresh
from splitting.operators import Convolution, Diagonal, Gradient, Matrix
from tests.functions.calculus.random_terms import as_a_users
from tests.functions.sampling import assert_close, draw

generator = np.random.default_rng(5)
c, w = generator.standard_normal(6), generator.uniform(0.5, 2, 6)
A, b = generator.standard_normal((8, 6)), generator.standard_normal(8)
LOWER = np.array([-np.inf, -0.5, 0, 0.25, c[4], -np.inf])
UPPER = np.array([np.inf, 0.5, np.inf, 0.25, 3, -1])
HOLES, GROUPS = w * (np.arange(6) % 2), np.array([0, 0, 1, 1, 1, 2])


class Interval(F.ProxFunction):
    """A user's box, with no conjugate and no kernel."""

    coupled_axes, is_indicator = (), True

    def domain_bounds(self, x):
        return -0.25, 1.0

    def __call__(self, x):
        return 0.0 if np.all((x >= -0.25) & (x <= 1)) else math.inf

    def prox(self, x, step):
        return np.clip(x, -0.25, 1)


class Absolute(F.ProxFunction):
    """A user's L1 norm, whose conjugate's prox comes from Moreau's identity."""

    coupled_axes, is_finite = (), True

    def __call__(self, x):
        return float(np.sum(abs(x)))

    def prox(self, x, step):
        return np.sign(x) * np.maximum(abs(x) - step, 0)

    def conjugate_value(self, y):
        return 0.0 if np.all(abs(y) <= 1 + 1e-9) else math.inf


class Bowl(F.ProxFunction):
    """A user's quadratic, which has a slope where it has no curvature, and a constant."""

    shape = (6,)

    def __call__(self, x):
        return float(HOLES @ x**2 / 2 + c @ x + 3)

    def gradient(self, x):
        return HOLES * x + c

    def quadratic_form(self):
        return HOLES


def in_box(x):
    low, high = np.isfinite(LOWER), np.isfinite(UPPER)
    return [x[low] >= LOWER[low], x[high] <= UPPER[high]]


def bowl(x):
    return HOLES @ x**2 / 2 + c @ x + 3


def lengths(x):
    return sum(cp.norm(x[g == GROUPS]) for g in range(3))


ELEMENTWISE = {
    "l1 on a cone": (F.L1() + F.NonNegative(), lambda x: [cp.norm1(x), x >= 0]),
    "l1 on a box": (F.Box(LOWER, UPPER) + F.L1(c, w), lambda x: [w @ cp.abs(x - c), *in_box(x)]),
    "huber on a box": (
        F.Huber() + 2 * F.Box(LOWER, UPPER),
        lambda x: [cp.sum(cp.huber(x)) / 2, *in_box(x)],
    ),
    "a pole at the bound": (
        F.KullbackLeibler(w) + F.Box(0, 1),
        lambda x: [cp.sum(cp.kl_div(w, x)), x <= 1],
    ),
    "two boxes": (F.Box(LOWER, UPPER) + F.Box(-2, 2), lambda x: [0, *in_box(x), cp.abs(x) <= 2]),
    "taken apart": (
        (F.NonNegative() + F.Linear(c) + 1) + F.ElasticNet(),
        lambda x: [c @ x + 1 + cp.norm1(x) + cp.sum_squares(x) / 2, x >= 0],
    ),
    "a user's box": (F.L1(c) + Interval(), lambda x: [cp.norm1(x - c), x >= -0.25, x <= 1]),
    "a user's quadratic": (F.L1(weight=3) + Bowl(), lambda x: [3 * cp.norm1(x) + bowl(x)]),
}
OTHERS = {
    "a user's norm": (Absolute() + F.Box(0.01, 2), lambda x: [cp.sum(x), x >= 0.01, x <= 2]),
    "sparse groups": (F.GroupL2(GROUPS) + F.L1(weight=w), lambda x: [lengths(x) + w @ cp.abs(x)]),
    "positive sparse groups": (
        F.NonNegative() + 0.5 * F.L21() + 0.2 * F.L1(),
        lambda x: [0.5 * cp.norm(x) + 0.2 * cp.sum(x), x >= 0],
    ),
    "l1 on a ball": (0.3 * F.L1() + F.L2Ball(), lambda x: [0.3 * cp.norm1(x), cp.norm(x) <= 1]),
    "two residuals": (
        F.LeastSquares(A, b) + 2 * F.SquaredL2(c) @ Diagonal(w) + 1,
        lambda x: [cp.sum_squares(A @ x - b) / 2 + cp.sum_squares(cp.multiply(w, x) - c) + 1],
    ),
    "a weighted residual": (
        F.SquaredL2(c, HOLES) @ A[:6] + F.LeastSquares(A, b),
        lambda x: [HOLES @ (A[:6] @ x - c) ** 2 / 2 + cp.sum_squares(A @ x - b) / 2],
    ),
    "a user's quadratic of a matrix": (
        Bowl() @ A[:6] + F.Quadratic(np.eye(6), c),
        lambda x: [bowl(A[:6] @ x) + cp.sum_squares(x) / 2 + c @ x],
    ),
}
JOINT = ELEMENTWISE | OTHERS


@pytest.mark.parametrize(("f", "model"), JOINT.values(), ids=JOINT)
def test_the_prox_and_the_conjugate(f, model, rng):
    v, x = draw(rng, (6,), size=2), cp.Variable(6)
    objective, *constraints = model(x)
    cp.Problem(cp.Minimize(objective + cp.sum_squares(x - v)), constraints).solve(cp.CLARABEL)
    assert_close(f.prox(v, 0.5), x.value, 2e-4)
    for size, step in ((0.1, 0.1), (2, 1.0), (5, 0.3), (100, 3.0)):
        v = draw(rng, (6,), size=size)
        p, y = f.prox(v, step), f.conjugate_prox(v / step, 1 / step)
        assert_close(p + step * y, v, 1e-9)
        assert f(p) + f.conjugate_value(y) == pytest.approx(inner(p, y), rel=1e-8, abs=1e-8)
        scale = f.conjugate_scale(1.5 * y)
        assert scale >= 1 / 1.5 - 1e-9 or f.conjugate_value(0 * y) == math.inf
        assert f.conjugate_value(1.5 * scale * y) < math.inf or f.conjugate_value(0 * y) == math.inf


@pytest.mark.parametrize("declared", [(), ("domain_bounds", "conjugate_bounds")])
@pytest.mark.parametrize(
    "f", [F.KullbackLeibler(w), F.KullbackLeibler(w, 0.4), F.L1(c, HOLES).envelope(0.5)], ids=repr
)
@pytest.mark.parametrize("box", [F.Box(0, 1), F.Box(-w / 2, w)], ids=repr)
def test_the_conjugate_on_a_box_where_the_slopes_come_from_moreaus_identity(f, box, declared, rng):
    users = as_a_users(f, ("shape", "coupled_axes", "conjugate_value", *declared)) + box
    for y in draw(rng, (5, 6), size=3):
        assert users.conjugate_value(y) == pytest.approx((f + box).conjugate_value(y), rel=1e-7)


def at(scalar, i):
    if isinstance(scalar, tuple):
        return type(scalar)(*(at(field, i) for field in scalar))
    return np.float64(scalar[i] if np.ndim(scalar) else scalar)


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_the_kernel(name, rng):
    f, v = ELEMENTWISE[name][0].for_shape((6,)), draw(rng, (6,), size=2)

    def run(method, x, argument):
        return np.array(
            [getattr(at(f.kernel().scalar, i), method)(x[i], argument) for i in range(6)]
        )

    p, y = f.prox(v, 0.7), f.conjugate_prox(v, 0.7)
    assert_close(run("prox", v, 0.7), p)
    assert_close(run("conjugate_prox", v, 0.7), y)
    assert run("value", p, slack(v)).sum() == pytest.approx(f(p))
    assert run("conjugate_value", y, slack(v)).sum() == pytest.approx(f.conjugate_value(y))


def test_l1_on_a_box_is_compiled_and_certified():
    problem = Problem(0.1 * F.L1() + F.Box(-0.2, np.inf) + 1.0, F.SquaredL2(c[None]), Gradient(6))
    x = cp.Variable(6)
    fit = cp.sum_squares(cp.diff(x) - c[:-1]) / 2 + c[-1] ** 2 / 2
    least = cp.Problem(cp.Minimize(0.1 * cp.norm1(x) + 1 + fit), [x >= -0.2]).solve(cp.CLARABEL)
    for runner in ("array", "compiled"):
        result = solve(problem, runner=runner)
        assert result.gap <= 1e-6 * result.objective
        assert -1e-7 <= result.objective - least <= result.gap + 1e-7
    assert (F.L1() + F.NonNegative()).prox([3, -2], 1.0).tolist() == [2, 0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: F.L1(center=1e-9) + F.L2(),
        lambda: F.L1(center=1e7) + F.L21(),
        lambda: F.L1() + F.L2(center=c),
        lambda: F.L1() + F.L21().shifted(1e-9),
        lambda: F.L1() + F.Nuclear(),
        lambda: F.L1() + F.Simplex(),
        lambda: F.L1() + F.HalfSpace(c, 1e9),
        lambda: F.Huber() + F.L2(),
        lambda: F.Box(0, 1e20) + F.L2(),
        lambda: F.L1(c) + F.KullbackLeibler(1e-12 * w, weight=1e-12),
        lambda: F.L2() + F.SquaredL2(weight=w),
        lambda: F.L1() @ Diagonal([1.0, 1.000001]),
        lambda: F.L1() @ Gradient(6) + F.Linear(c),
    ],
)
def test_no_prox_is_claimed_where_no_theorem_gives_one(make):
    assert not make().has_prox


@pytest.mark.parametrize(
    "make",
    [
        lambda: F.Box(0, 1) + F.Box([0, 2], 3),
        lambda: F.NegativeEntropy() + F.Box(-2, -1),
        lambda: F.Box(0, 1e-20) + F.Box(2e-20, 1),
        lambda: F.KullbackLeibler(w) + F.Box(-1, 0),
    ],
)
def test_an_empty_intersection_is_refused(make):
    with pytest.raises(ValueError, match=r"is empty: no point of Box\("):
        make()


def test_the_rounding_of_a_shifted_box_does_no_harm():
    box = F.Box(-9, 9).shifted(0.3)
    assert (F.KullbackLeibler(w) + box).has_prox
    ignoring = F.L1(weight=0.0) + box
    assert not ignoring.conjugate_prox(c, 1.0).any()


def test_complex_entries(rng):
    v = draw(rng, (6,), np.complex128, 2)
    for f in (F.L1() + F.MaxBall(), F.L1() + F.L2()):
        p = f.prox(v, 0.5)
        assert_close(p, f.prox(abs(v), 0.5) * v / abs(v))
        assert f(p) + f.conjugate_value(2 * (v - p)) == pytest.approx(inner(p, 2 * (v - p)))
    # About another center, the nearest point of the disc is not the answer.
    x, f = cp.Variable(6, complex=True), F.L1(center=1.0) + F.MaxBall()
    objective = cp.sum(cp.abs(x - 1)) + cp.sum_squares(x - v)
    cp.Problem(cp.Minimize(objective), [cp.abs(x) <= 1]).solve(cp.CLARABEL)
    assert_close(f.prox(v, 0.5), x.value, 2e-4)
    with pytest.raises(NotImplementedError, match="known on real arrays only"):
        f.conjugate_value(v)


def test_an_operator_is_not_judged_on_real_vectors_alone():
    pylops = pytest.importorskip("pylops")
    assert_close((F.L1() @ pylops.Real(2)).prox([3 + 2j, 1j], 1.0), np.array([2 + 2j, 1j]))
    assert (F.SquaredL2() @ pylops.Real(2)).strong_convexity == 0


def test_anything_adds_and_composes():
    pylops, pyproximal = pytest.importorskip("pylops"), pytest.importorskip("pyproximal")
    pandas = pytest.importorskip("pandas")
    operators = A.tolist(), pandas.DataFrame(A), pylops.MatrixMult(A)
    f = sum([*(0.1 * F.L2() @ K for K in operators), F.MaxNorm()]) + pyproximal.L1() + 2
    assert f(c) == pytest.approx(0.3 * np.linalg.norm(A @ c) + abs(c).max() + abs(c).sum() + 2)
    assert not f.has_prox
    assert pickle.loads(pickle.dumps(F.L1() + F.NonNegative() + F.L2() @ A))(w) > 0


def test_summands_hold_the_factors_shifts_and_constants():
    K = Matrix(A)
    [(h, operator)] = (3 * (F.LeastSquares(K, b) + 1.0)).shifted(c).summands()
    assert operator is K
    assert h(A @ w) == pytest.approx(1.5 * np.sum((A @ (w - c) - b) ** 2) + 3)
    assert [B for _, B in (F.Box(0, 1) + F.Linear(c)).summands()] == [None, None]


def test_quadratic_forms():
    blur = Convolution([1.0, 2.0, 1.0], 6)
    for f in (2 * F.SquaredL2(c, w) @ blur + F.Linear(c) + F.SquaredL2(), Bowl().shifted(1) / 3):
        form, change = f.quadratic_form(), f.gradient(c) - f.gradient(0 * c)
        assert_close(form * c if isinstance(form, np.ndarray) else form @ c, change)


@pytest.mark.parametrize("f", [F.L21(), F.L1(), F.L21() + F.SquaredL2()], ids=repr)
def test_a_constant_changes_nothing_but_the_objective(f):
    plain, raised = (
        solve(Problem(F.SquaredL2(A), 0.2 * g, Gradient(A.shape)), tol=0, max_iter=20)
        for g in (f, f + 5.0)
    )
    assert (f + 5.0).for_shape((2, 8, 6)).kernel() is not None
    assert_close(raised.x, plain.x)
    assert raised.objective == pytest.approx(plain.objective + 1)


def test_far_centers():
    far = 1e7 + c
    f = F.L1(far) + 0.3 * F.SquaredL2(weight=w).shifted(far)
    assert np.array_equal(f.kernel().scalar.center, far)
    assert_close(f.prox(far + 3, 1.0) - far, 2 / (1 + 0.3 * w), 1e-8)
    assert f(far) == 0


def test_one_huge_column_excuses_no_other():
    f = F.Box(0, 1) @ np.array([[1e16, 1.0]])
    assert f.has_prox
    assert (f([0, 0.5]), f([0, 3])) == (0, math.inf)
    assert (f.conjugate_value([1e16, 1]), f.conjugate_value([1e16, 3])) == (1, math.inf)


def test_decisions_follow_data_that_change_in_place():
    frame, center, target, matrix = np.eye(6), np.zeros(6), b.copy(), A.copy()
    framed, nested = F.L1() @ frame, F.L1(center) + F.L2()
    solved = (F.SquaredL2(target) @ matrix).shifted(center)
    [(h, _)] = solved.summands()
    assert framed.has_prox
    assert nested.has_prox
    assert h(b) < 1e-20 < np.linalg.norm(solved.prox(c, 1.0))
    frame[0, 0], center[:], target[:], matrix[:] = 3, w, 2 * b, 3 * A
    refresh(framed, nested, solved, h)
    assert not framed.has_prox
    with pytest.raises(ValueError, match="changed in place"):
        nested.prox(c, 1.0)
    assert_close(solved.prox(c, 1.0), F.LeastSquares(3 * A, 2 * b + 3 * A @ w).prox(c, 1.0))
    assert h(3 * A @ c) == pytest.approx(solved(c))
