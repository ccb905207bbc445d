"""Where each term goes."""

import copy
import pickle

import numpy as np
import pyproximal
import pytest

from splitting import LinearOperator, Problem, solve
from splitting import functions as F
from splitting._core.blocks import Blocks
from splitting._split import split
from splitting.operators import (
    Convolution,
    Fourier,
    FromCallables,
    Gradient,
    Identity,
    Matrix,
    Sampling,
    Stack,
)

generator = np.random.default_rng(0)
A, b, c = (generator.standard_normal(shape) for shape in ((9, 6), 9, 6))
D, BLUR, KEEP = Gradient(6), Convolution([0.1, 0.2, 0.4, 0.2, 0.1], 6), Sampling(c > 0)
TV, FIT = 0.1 * F.L1() @ D, F.LeastSquares(A, b)


def value(f, x):
    return 0.0 if f is None else f(x)


@pytest.mark.parametrize(
    ("G", "E", "rest"),
    [
        ([F.L1(), F.NonNegative(), F.SquaredL2()], [FIT, F.Huber() @ D], []),
        ([F.NonNegative()], [], [FIT, TV]),
        ([F.Simplex()], [], [F.L1(center=c), TV]),
        ([F.L1()], [], [FIT, TV]),
        ([F.LeastSquares(BLUR, c), F.SquaredL2()], [], [TV]),
        ([F.Box(0, 9)], [], [F.LeastSquares(BLUR, c), TV]),
        ([F.LeastSquares(KEEP, KEEP @ c), F.NonNegative(), F.Linear(b) @ A], [], [TV]),
        ([F.L1() @ Fourier((6,))], [FIT], []),
        ([F.L1() @ Identity(6), F.NonNegative()], [], [TV]),
        ([F.AffineSet(A[:2], A[:2] @ abs(c) / abs(c).sum())], [], [F.L1()]),
        ([F.NonNegative()], [F.Quadratic(A.T @ A)], [TV]),
        ([], [], [F.L1(center=b) @ A, TV]),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_places(G, E, rest, order):
    problem, x = split(sum([*G, *E, *rest][::order])), abs(c) / abs(c).sum()
    found = problem.G(x), value(problem.E, x), problem.F(problem.K @ x) if problem.F else 0.0
    assert found == pytest.approx([sum(f(x) for f in terms) for terms in (G, E, rest)])
    assert pickle.loads(pickle.dumps(problem)).objective(x) == problem.objective(x)


def test_a_denoiser_is_G_with_the_smooth_terms_in_E():
    prior = F.Denoiser(lambda x, strength: x / (1 + strength**2))
    problem = split(TV + FIT + prior + F.SquaredL2())
    assert problem.G is prior
    assert problem.E(c) == pytest.approx(FIT(c) + c @ c / 2)
    assert problem.F(problem.K @ c) == TV(c)
    with pytest.raises(ValueError, match=r"Denoiser.* is not convex"):
        split(prior @ A + FIT)


def test_an_operator_that_occurs_twice_is_applied_once():
    calls = []
    K = FromCallables(
        lambda x: calls.append(1) or A @ x, lambda y: calls.append(1) or A.T @ y, 6, 9
    )
    problem = split(F.L2(center=b) @ K + TV + F.MaxNorm() @ K)
    calls.clear()
    back = problem.K.H @ (problem.K @ c)
    assert len(calls) == 2
    assert back == pytest.approx(2 * A.T @ A @ c + D.H @ (D @ c))


def test_operators_that_differ_only_in_their_slots_are_told_apart():
    class Times(LinearOperator):
        __slots__ = ("factor",)

        def __init__(self, factor):
            super().__init__(3, 3)
            self.factor = factor

        def apply(self, x):
            return self.factor * x

        adjoint = apply

    result = solve(F.SquaredL2(np.full(3, 10.0)) + F.L1() @ Times(1.0) + F.L1() @ Times(4.0))
    assert result.x == pytest.approx(10 - (1 + 4), abs=1e-2)  # soft thresholding


def test_data_in_slots_set_the_precision_and_survive_a_copy():
    class Near(F.ProxFunction):
        __slots__ = ("center",)

        def __init__(self, center):
            self.center = center

        def __call__(self, x):
            return float(((x - self.center) ** 2).sum() / 2)

        def prox(self, x, step):
            return (x + step * self.center) / (1 + step)

    result = solve(copy.copy(Near(np.float32([3, -3]))) + F.L1() @ np.eye(2, dtype=int))
    assert result.x.dtype == np.float32
    assert result.x == pytest.approx([2, -2], abs=5e-2)


def test_terms_under_one_matrix_merge_unless_it_is_a_copy():
    assert split(F.L1() @ A + FIT).K.out_shape == (9,)
    assert split(F.L1() @ Gradient(6) + F.L21() @ Gradient(6)).K.out_shape == (1, 6)
    assert split(F.L1() @ A.copy() + FIT).K.out_shape == ((9,), (9,))


def test_a_complex_unknown_gets_no_rule_for_real_ones():
    data = 3 * c * np.exp(1j * np.arange(6))
    result = solve(split(F.L1(center=1.0) + F.MaxBall() + F.LeastSquares(A, A @ data)), tol=1e-8)
    by_hand = Problem(F.MaxBall(), F.L1(center=1.0), E=F.LeastSquares(A, A @ data))
    assert result.x == pytest.approx(solve(by_hand, tol=1e-8).x, abs=1e-3)


def test_an_objective_without_a_shape():
    objective = F.L2(center=1.0) + F.MaxNorm() + F.L1Ball(3.0) + F.SquaredL2(center=2.0)
    result = solve(objective, x0=np.zeros(4))
    assert result.x == pytest.approx(0.75, abs=1e-3)
    assert solve(split(F.L1() @ Identity(3) + F.SquaredL2(3.0))).x == pytest.approx([2] * 3, 1e-2)


def test_foreign_terms():
    pylops, pyproximal = pytest.importorskip("pylops"), pytest.importorskip("pyproximal")
    derivative = pylops.FirstDerivative(6, kind="forward")
    theirs = 0.1 * F.L1() @ derivative + pyproximal.L2(Op=pylops.MatrixMult(A), b=b)
    results = [
        solve(split(f), tol=1e-9).x for f in (theirs + pyproximal.Box(0, 1), TV + FIT + F.Box(0, 1))
    ]
    assert results[0] == pytest.approx(results[1], abs=1e-4)


def test_single_precision_stays_single():
    single = A.astype(np.float32), b.astype(np.float32)
    problem = split(F.LeastSquares(*single) + F.ElasticNet(0.1, 0.1) + F.Box(0, 1) + TV)
    assert solve(problem).x.dtype == np.float32


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: FIT + TV + F.L1() @ Gradient(5),
            r"the term .*Gradient\(\(5,\).* takes shape \(5,",
        ),
        (lambda: TV + F.L1(center=b) @ Matrix(A.T), r"L1\(center=<9 array>\) takes shape \(9,\)"),
        (lambda: TV + F.L21(axis=3) + F.L2(center=c), "axis"),
    ],
)
def test_a_mismatch_of_shapes_names_the_term(make, message):
    with pytest.raises(ValueError, match=message):
        solve(split(make()))


class NormAndFarSlope(F.ProxFunction):
    """‖x‖ − x₇, which looks like a norm on shorter vectors."""

    is_finite = True

    def __call__(self, x):
        return float(np.linalg.norm(x) - x[7:8].sum())

    def prox(self, x, step):
        return F.L2().prox(x + step * (np.arange(x.size) == 7), step)


def test_a_probe_is_repeated_at_the_true_shape():
    center = np.linspace(2, 0.3, 8)
    found = solve(split(0.5 * F.L1() + NormAndFarSlope() + F.SquaredL2(center)), tol=1e-9).x
    expected = F.L2().prox(F.L1().prox(center + np.eye(8)[7], 0.5), 1.0)
    assert found == pytest.approx(expected, abs=1e-3)


def test_another_array_library():
    xp = pytest.importorskip("array_api_strict")

    def solution(convert):
        fit = F.SquaredL2(convert(b)) @ convert(A)
        penalties = F.L1(weight=convert(abs(c))) + F.Box(convert(-abs(c)), 1) + F.SquaredL2()
        return solve(split(fit + penalties + (F.L1() + F.L2()) @ D + F.Linear(convert(c)))).x

    assert np.asarray(solution(xp.asarray)) == pytest.approx(solution(np.asarray), abs=1e-3)


def test_a_constant_on_a_product_space_is_added_once():
    x = Blocks([c, b])
    objective = F.L2(center=c) @ Stack([Identity(6), A]).H + F.L1() + 1.0
    assert split(objective).objective(x) == pytest.approx(objective(x))


@pytest.mark.parametrize("shape", [(3, 4), (12,)])
def test_a_total_variation_of_pyproximal_is_taken_apart(shape):
    x = np.random.default_rng(1).standard_normal(shape)
    tv = pyproximal.TV((3, 4), 0.3)
    problem = split(F.SquaredL2(x) + tv + F.NonNegative())
    assert problem.K.out_shape == (2, 3, 4)
    assert problem.F.has_exact_prox
    assert problem.F(problem.K @ x) == pytest.approx(tv(x.ravel()))
