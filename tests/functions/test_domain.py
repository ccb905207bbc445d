"""The search for a scale, on norms that write only a value, a prox and a conjugate's value."""

import math

import numpy as np
import pytest

from splitting import Problem, solve
from splitting import functions as F


class MyNorm(F.ProxFunction):
    def __init__(self, tolerance=0.0):
        self.tolerance, self.calls = tolerance, 0

    def conjugate_value(self, y):
        self.calls += 1
        return 0.0 if self.dual_norm(y) <= 1 + self.tolerance else math.inf


class MyL1(MyNorm):
    def __call__(self, x):
        return float(np.abs(x).sum())

    def prox(self, x, step):
        self.calls += 1
        return np.sign(x) * np.maximum(np.abs(x) - step, 0)

    def dual_norm(self, y):
        return float(np.abs(y).max())


class MyL2(MyNorm):
    """Its squares overflow in single precision when Moreau's identity takes a tiny step."""

    def __call__(self, x):
        return self.dual_norm(x)

    def prox(self, x, step):
        self.calls += 1
        return x * max(1 - step / (self.dual_norm(x) or step), 0)

    def dual_norm(self, y):
        return float(np.sqrt(np.sum(y * y)))


class RoughL1(MyL1, keep_facts=True):
    """Its prox has three digits, like one from an iteration."""

    def prox(self, x, step):
        return super().prox(x, step) * (1 + 1e-3)


@pytest.mark.parametrize("norm", [MyL1, MyL2, RoughL1])
@pytest.mark.parametrize("tolerance", [0.0, 1e-9])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_scale_is_the_reciprocal_of_the_dual_norm(norm, tolerance, dtype, rng):
    eps = float(np.finfo(dtype).eps)
    for size in (0.5, 1 + eps, 1 + 3 * eps, 1 + 1e-5, 1.5, 1e3, 1e9):
        for _ in range(5):
            f, y = norm(tolerance), rng.standard_normal(20)
            y = (y * (size / f.dual_norm(y))).astype(dtype)
            scale, exact = f.conjugate_scale(y), min(1 / f.dual_norm(y), 1)
            assert f.calls <= (12 if norm is MyL1 and size < 1e9 else 35)
            assert f.conjugate_value(scale * y) == 0
            # Near a solution 1 − s is tiny, and the gap is in proportion to it.
            allowed = min(2e-4 * exact, (1 - exact) / 5) + 100 * eps * exact + tolerance
            assert abs(scale - exact) <= allowed


def test_no_scale_is_sought_without_a_conjugate():
    class Bare(F.ProxFunction):
        def __call__(self, x):
            return 0.0

        def prox(self, x, step):
            pytest.fail("the prox was probed")

    assert Bare().conjugate_scale(np.ones(2)) == 1


@pytest.mark.parametrize(("mine", "ours"), [(MyL1, F.L1), (MyL2, F.L2)])
@pytest.mark.parametrize("tolerance", [0.0, 1e-9])
@pytest.mark.parametrize("slot", ["E", "F"])
def test_a_users_norm_gets_a_gap_where_ours_does(mine, ours, tolerance, slot, rng):
    A, b = rng.standard_normal((15, 25)), rng.standard_normal(15)
    rest = {"E": F.LeastSquares(A, b)} if slot == "E" else {"F": F.SquaredL2(b), "K": A}
    result, reference = (solve(Problem(0.7 * g, **rest)) for g in (mine(tolerance), ours()))
    assert result.converged
    assert result.certificate == reference.certificate == "gap"
    assert result.objective == pytest.approx(reference.objective, rel=1e-3)
