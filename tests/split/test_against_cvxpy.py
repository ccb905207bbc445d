"""Sums, split and solved, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from splitting import Problem, solve
from splitting import functions as F
from splitting._core.flat import flatten
from splitting._split import dual_of, resplit, split
from splitting.operators import (
    BlockOperator,
    Convolution,
    Gradient,
    Identity,
    Sampling,
    Stack,
    ZeroOperator,
)

N = 8
generator = np.random.default_rng(3)
A, C = generator.standard_normal((12, N)), generator.standard_normal((3, N))
b, c = generator.standard_normal(12), generator.standard_normal(N)
labels, weights = np.sign(b), generator.uniform(0.5, 2, N)
I, D = Identity(N), Gradient(N)
BLUR, KEEP = Convolution([0.2, 0.6, 0.2], N), Sampling(np.arange(N) % 3 > 0)
D1 = np.diff(np.eye(N), axis=0, append=np.eye(N)[-1:])
B = np.stack([BLUR @ e for e in np.eye(N)], axis=1)
GROUPS = np.arange(N) // 3


def half_square(r):
    return cp.sum_squares(r) / 2


def tv(x):
    return cp.norm1(cp.diff(x))


CASES = {
    "fused lasso": (
        lambda: F.LeastSquares(A, b) + 0.3 * F.L1() + 0.5 * F.L1() @ D,
        lambda x: [half_square(A @ x - b) + 0.3 * cp.norm1(x) + 0.5 * tv(x)],
    ),
    "bounded lasso and a constant": (
        lambda: 2 * (F.SquaredL2(b) @ A + 1.5) + F.L1() + F.Box(-0.1, 0.2),
        lambda x: [cp.sum_squares(A @ x - b) + 3 + cp.norm1(x), x >= -0.1, x <= 0.2],
    ),
    "sparse groups": (
        lambda: sum([F.Logistic(labels) @ A, 0.2 * F.L1(), 0.4 * F.GroupL2(GROUPS)]),
        lambda x: [
            cp.sum(cp.logistic(-cp.multiply(labels, A @ x)))
            + 0.2 * cp.norm1(x)
            + 0.4 * sum(cp.norm(x[g == GROUPS]) for g in range(3))
        ],
    ),
    "one matrix twice": (
        lambda: F.L2(center=b) @ A + F.MaxNorm() @ A + F.Simplex(),
        lambda x: [cp.norm(A @ x - b) + cp.norm_inf(A @ x), x >= 0, cp.sum(x) == 1],
    ),
    "merged under one matrix": (
        lambda: F.L1(center=b) @ A + F.Box(-0.5, 0.5) @ A + F.Linear(c) + F.SquaredL2(),
        lambda x: [cp.norm1(A @ x - b) + c @ x + half_square(x), cp.abs(A @ x) <= 0.5],
    ),
    "three sets": (
        lambda: F.SquaredL2(c, weights) + F.L2Ball() + F.L1Ball(2) + F.HalfSpace(weights, -0.5),
        lambda x: [
            weights @ cp.square(x - c) / 2,
            *(cp.norm(x) <= 1, cp.norm1(x) <= 2, weights @ x <= -0.5),
        ],
    ),
    "equations": (
        lambda: F.AffineSet(C, C @ weights) + F.NonNegative() + F.Linear(weights) + F.L1() @ D,
        lambda x: [weights @ x + tv(x), C @ x == C @ weights, x >= 0],
    ),
    "deblurring": (
        lambda: F.LeastSquares(BLUR, c) + 0.1 * F.L21() @ D + 0.01 * F.SquaredL2(),
        lambda x: [half_square(B @ x - c) + 0.1 * tv(x) + 0.01 * half_square(x)],
    ),
    "inpainting": (
        lambda: F.SquaredL2(KEEP @ c) @ KEEP + 0.2 * F.L21() @ D + F.Box(-0.5, 0.5),
        lambda x: [half_square((x - c)[np.arange(N) % 3 > 0]) + 0.2 * tv(x), cp.abs(x) <= 0.5],
    ),
    "quadratics": (
        lambda: F.LeastSquares(A, b) + F.Quadratic(C.T @ C, c) + F.SquaredL2() @ D,
        lambda x: [half_square(A @ x - b) + half_square(C @ x) + c @ x + half_square(D1 @ x)],
    ),
    "a shifted sum under an operator": (
        lambda: (F.L1() @ D + F.L2() + F.Huber()).shifted(c) @ BLUR + F.SquaredL2(),
        lambda x: [
            tv(B @ x - c) + cp.norm(B @ x - c) + cp.sum(cp.huber(B @ x - c)) / 2 + half_square(x)
        ],
    ),
}


def least(model, size=N):
    x = cp.Variable(size)
    objective, *constraints = model(x)
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL), x.value


@pytest.mark.parametrize(("make", "model"), CASES.values(), ids=CASES)
def test_a_sum(make, model):
    objective, (value, x) = make(), least(model)
    problem = split(objective)
    result = solve(problem, tol=1e-7)
    assert result.converged
    assert result.objective == pytest.approx(value, rel=1e-5)
    for point in (x, result.x, c):
        assert problem.objective(point) == pytest.approx(objective(point), rel=1e-12)


def tgv(x):
    u, w = x[:N], x[N:]
    return [half_square(u - c) + 0.3 * cp.norm1(D1 @ u - w) + 0.5 * tv(w), u >= -0.5]


def on_product_space(way):
    first = F.SquaredL2(c) + F.Box(-0.5, np.inf)
    if way == "blocks":
        K = BlockOperator([[D1, -I], [None, D]])
        return F.SeparableSum([first, F.Zero()]) + F.SeparableSum([0.3 * F.L1(), 0.5 * F.L1()]) @ K
    coupling = 0.3 * F.L1() @ Stack([D1.T, -I]).H
    if way == "operators in parts":
        return F.SeparableSum([first, 0.5 * F.L1() @ D]) + coupling
    u, w = Stack([I, ZeroOperator(N)]).H, Stack([ZeroOperator(N), I]).H
    return first @ u + coupling + 0.5 * F.L1() @ D @ w


@pytest.mark.parametrize("way", ["blocks", "operators in parts", "selections"])
def test_an_unknown_of_several_blocks(way):
    problem, (value, x) = split(on_product_space(way)), least(tgv, 2 * N)
    result = solve(problem, tol=1e-7)
    assert isinstance(problem.G, F.SeparableSum)
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert flatten(result.x)[:N] == pytest.approx(x[:N], abs=1e-3)


class Quartic(F.ProxFunction):
    """Σ x⁴/4, of which only the gradient is known."""

    def __call__(self, x):
        return float(np.sum(x**4)) / 4

    def gradient(self, x):
        return x**3


@pytest.mark.parametrize(
    ("loss", "model"),
    [
        (F.L1(center=b), lambda z: cp.norm1(z - b)),
        (F.L1(center=b) + F.L2(), lambda z: cp.norm1(z - b) + cp.norm(z)),
        (F.L2(center=b) + F.L1() @ Gradient(12), lambda z: cp.norm(z - b) + tv(z)),
        (F.L2(center=b) + Quartic(), lambda z: cp.norm(z - b) + cp.sum(z**4) / 4),
    ],
    ids=["with a prox", "two terms", "an operator", "a gradient"],
)
@pytest.mark.parametrize("G_is_a_sum", [False, True])
def test_sums_as_G_and_F_keep_the_dual(loss, model, G_is_a_sum):
    G = F.SquaredL2(c) + (0.1 * F.L1() @ D if G_is_a_sum else 0.0)
    original = Problem(G, 0.1 * loss, A)
    problem = resplit(original)
    result = solve(problem, tol=1e-8)
    x, z = cp.Variable(N), cp.Variable(12)
    link = A @ x == z
    objective = half_square(x - c) + G_is_a_sum * 0.1 * tv(x) + 0.1 * model(z)
    value = cp.Problem(cp.Minimize(objective), [link]).solve(cp.CLARABEL)
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert dual_of(original, problem, result.y, result.x) == pytest.approx(
        link.dual_value, abs=2e-3
    )
