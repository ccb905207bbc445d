"""Random pairs and triples from the whole catalogue: every prox and conjugate is CVXPY's."""

import math
import warnings

import cvxpy as cp
import numpy as np
import pytest

from splitting import functions as F
from splitting._core.arrays import inner
from splitting._core.pieces import all_tested
from tests.functions.calculus.random_terms import ELEMENTWISE, KINDS, SHAPE, term

STEP = 0.6


def solved(objective, constraints):
    problem = cp.Problem(objective, constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an inaccurate answer shows in the status
        try:
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        except cp.SolverError:
            return None
    is_known = problem.status == ("optimal" if np.isfinite(problem.value) else "unbounded")
    return problem.value if is_known else None


def check_sum(names, rng):
    """Hold a sum of these kinds to CVXPY, and say how far that could be done."""
    functions, models = zip(*(term(name, rng) for name in names), strict=True)
    x, v = cp.Variable(SHAPE), 2 * rng.standard_normal(SHAPE)
    pieces = [model(x) for model in models]
    value, constraints = sum(p[0] for p in pieces), [c for p in pieces for c in p[1:]]
    least = solved(cp.Minimize(value + cp.sum_squares(x - v) / (2 * STEP)), constraints)
    if least is None:
        return "no reference"
    f = sum(functions[1:], functions[0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", message="the prox of .* stopped")
        p = f.prox(v, STEP)
    if caught:
        return "said that it stopped short"
    np.testing.assert_allclose(p, x.value, atol=2e-3, err_msg=repr(f))
    is_exact = f.has_prox and f.has_exact_prox
    if is_exact or f(p) < math.inf:  # an iteration may end a rounding error outside a thin set
        assert f(p) + inner(p - v, p - v) / (2 * STEP) == pytest.approx(least, 1e-6, 1e-6), f
    y = f.conjugate_prox(v / STEP, 1 / STEP)
    np.testing.assert_allclose(p + STEP * y, v, atol=1e-8, err_msg=repr(f))
    try:
        at_y = f.conjugate_value(y)
    except NotImplementedError:
        return "prox"
    # Moreau's identity can leave a user's y a rounding error outside the conjugate's domain.
    if at_y < math.inf or all_tested(f):
        assert at_y + f(p) == pytest.approx(inner(p, y), 1e-7, 1e-7), f
    other = y + 0.3 * rng.standard_normal(SHAPE)
    most = solved(cp.Maximize(cp.sum(cp.multiply(other, x)) - value), constraints)
    assert most is None or f.conjugate_value(other) == pytest.approx(most, 1e-5, 1e-5), f
    return "prox and conjugate"


def drawn_kinds(name, rng):
    """Two or three kinds, in any order. The rules need an elementwise term, so most have one."""
    others = [rng.choice(["L1", "NonNegative", "SquaredL2", *rng.choice(list(ELEMENTWISE), 2)])]
    others += [rng.choice(list(KINDS))] if rng.random() < 0.3 else []
    return list(rng.permutation([name, *others]))


@pytest.mark.parametrize("name", KINDS)
def test_sums_with(name):
    rng = np.random.default_rng(list(name.encode()))
    outcomes = [check_sum(drawn_kinds(name, rng), rng) for _ in range(8)]
    assert any(outcome.startswith("prox") for outcome in outcomes)


def test_every_function_is_drawn():
    classes = {name for name in F.__all__ if isinstance(getattr(F, name), type)}
    assert classes - set(KINDS) == {"Denoiser", "Kernel", "ProxFunction", "SeparableSum"}


def test_no_half_space_passes_for_a_function_of_the_moduli():
    rng, x = np.random.default_rng(0), cp.Variable(4)
    for normal in [np.arange(1.0, 5), *rng.standard_normal((7, 4))]:
        v = 6 * rng.standard_normal(4)
        v *= np.sign(normal @ v)
        solved(cp.Minimize(cp.norm1(x) + cp.sum_squares(x - v) / 2), [normal @ x <= 1])
        p = (F.L1() + F.HalfSpace(normal, 1)).prox(v, 1.0)
        np.testing.assert_allclose(p, x.value, atol=1e-5)
