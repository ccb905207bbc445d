"""The scalar kernels, run as plain Python, against the array methods."""

import numpy as np
import pytest

from splitting import functions as F
from splitting._core.arrays import slack
from splitting.functions._catalogue import entropy, kullback_leibler, margins
from tests.functions.catalogue import catalogue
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
        F.SquaredL2(center=np.array([1j])),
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
