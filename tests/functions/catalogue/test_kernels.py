"""The scalar kernels, run as plain Python, against the array methods."""

import itertools
import math

import numpy as np
import pytest

from splitting import Problem, solve
from splitting import functions as F
from splitting._core.arrays import slack
from splitting.algorithms import PDPS
from splitting.functions._catalogue.losses import kullback_leibler, margins
from splitting.functions._catalogue.penalties import entropy
from splitting.operators import Gradient, Identity
from splitting.steprules import ConstantSteps
from tests.functions.examples import catalogue
from tests.functions.sampling import assert_close, draw, example

with_kernel = pytest.mark.parametrize("name", [n for n, f, *_ in catalogue() if f.kernel()])


@pytest.fixture(autouse=True)
def typed_math(monkeypatch):
    """Compiled, `math` keeps its argument's precision, as NumPy does."""
    for module in (entropy, kullback_leibler, margins):
        monkeypatch.setattr(module, "math", np)


def at(scalar, index, dtype, axes=()):
    """The kernel as the compiled runner sees it at one entry."""
    if isinstance(scalar, tuple):
        return type(scalar)(*(at(field, index, dtype, axes) for field in scalar))
    return dtype(np.expand_dims(scalar, axes)[index] if np.ndim(scalar) else scalar)


def run(kernel, method, x, *arguments):
    v = np.sqrt(np.sum(x * x, axis=kernel.axes, keepdims=True)) if kernel.axes else x
    dtype = x.dtype.type
    results = [
        getattr(at(kernel.scalar, i, dtype, kernel.axes), method)(v[i], *map(dtype, arguments))
        for i in np.ndindex(v.shape)
    ]
    results = np.reshape(results, v.shape)
    return x * (results / v) if kernel.axes and method.endswith("prox") else results


@with_kernel
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_proxes(name, dtype, rng):
    f, shape, _ = example(name, dtype)
    for method in ("prox", "conjugate_prox"):
        for size, step in ((0.3, 0.1), (2, 1.0), (30, 20.0)):
            x = draw(rng, shape, dtype, size)
            result = run(f.kernel(), method, x, step)
            assert result.dtype == dtype
            assert_close(result, getattr(f, method)(x, step), 100 * size * np.finfo(dtype).eps)


@with_kernel
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_proxes_at_extremes(name, dtype, rng):
    """Far, tiny and lopsided inputs: the same point to rounding, and never outside the domain."""
    primal, shape, _ = example(name, dtype)
    for f in (primal, primal.conjugate):
        for size, step in itertools.product((1e-9, 1.0, 1e9), (1e-9, 1.0, 1e9)):
            x = draw(rng, shape, dtype, size)
            result, expected = run(f.kernel(), "prox", x, step), f.prox(x, step)
            assert result.dtype == dtype
            unit = 1 + np.abs(expected).max() + (size if f.kernel().axes else 0)
            np.testing.assert_allclose(result, expected, rtol=0, atol=4 * slack(x) * unit)
            assert math.isfinite(f(result)) == math.isfinite(f(expected))


def test_the_compiled_divergence_stays_off_its_poles():
    f = F.KullbackLeibler(np.full(64, 1e-12, np.float32), background=1.0)
    problem = Problem(f, f, Identity(64))
    starts = {"x0": np.full(64, -1e4, np.float32), "y0": np.full(64, 1e4, np.float32)}
    array, compiled = (
        solve(problem, PDPS(), tol=0, max_iter=1, runner=runner, **starts)
        for runner in ("array", "compiled")
    )
    assert np.all(compiled.x > -1)
    assert np.all(compiled.y < 1)
    np.testing.assert_array_equal([compiled.x, compiled.y], [array.x, array.y])


@pytest.mark.parametrize("groups", [F.L21, F.GroupHuber])
def test_compiled_weights_and_labels(groups, rng):
    weight = rng.integers(0, 3, (6, 40))
    loss = F.SquaredHinge if groups is F.L21 else F.Hinge
    problem = Problem(loss(rng.choice([-1, 1], (6, 40))), groups(weight=weight), Gradient((6, 40)))
    array, compiled = (
        solve(problem, PDPS(ConstantSteps(tau=0.3, sigma=0.3)), tol=0, max_iter=20, runner=runner)
        for runner in ("array", "compiled")
    )
    assert_close(compiled.x, array.x)
    assert compiled.objective == pytest.approx(array.objective)


@with_kernel
def test_values_and_scale(name, rng):
    f, shape, _ = example(name)
    kernel, x = f.kernel(), draw(rng, shape, size=2)
    for point in (x, f.prox(x, 0.5)):
        assert run(kernel, "value", point, slack(x)).sum() == pytest.approx(f(point), rel=1e-12)
    dual = f.conjugate_prox(x, 0.5)
    for y in (x, dual, 1.01 * dual, 5 * dual):
        value = run(kernel, "conjugate_value", y, slack(y)).sum()
        assert value == pytest.approx(f.conjugate_value(y), rel=1e-12)
        scale = f.conjugate_scale(y)
        if name != "conjugate" and f.conjugate_value(scale * y) < np.inf:
            assert run(kernel, "conjugate_scale", y).min() == pytest.approx(scale, rel=1e-12)


@pytest.mark.parametrize(
    "f",
    [
        F.L1(center=1j),
        F.Linear(1j),
        F.Point(1j),
        F.Huber().shifted(1j),
        F.L1() + F.Linear(1j),
        F.L21().shifted(1.0),
        F.L21() + F.Linear(1.0),
        F.L21() + F.SquaredL2(center=1.0),
        F.L2(),
        F.L1() + 1,
    ],
    ids=repr,
)
def test_no_kernel_where_real_scalar_code_cannot_serve(f):
    assert f.kernel() is None
