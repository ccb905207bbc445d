"""The catalogue on arrays other than NumPy's."""

import array_api_strict as strict
import numpy as np
import pytest

from splitting import functions as F
from splitting._core.arrays import device
from splitting._core.blocks import blockwise, leaves
from tests.functions.examples import catalogue
from tests.functions.sampling import assert_close, draw, every_function, example

ELSEWHERE = strict.Device("device1")
HASTY = {"xla_backend_optimization_level": 0}


def compare(name, convert, back, rng, dtype=np.float32, complex_too=True):
    reference, shape, accepts_complex = example(name, dtype)
    f = example(name, dtype, convert)[0]
    for field in [dtype, np.complex64][: 1 + (accepts_complex and complex_too)]:
        x = draw(rng, shape, field, size=2)
        moved = blockwise(convert, x)
        for ours, theirs in ((reference, f), (reference.conjugate, f.conjugate)):
            expected, result = ours.prox(x, 0.7), theirs.prox(moved, 0.7)
            assert leaves(result)[0].dtype == leaves(moved)[0].dtype
            assert device(result) == device(moved)
            assert_close(blockwise(back, result), expected, 2e-5)
            assert theirs(result) == pytest.approx(ours(expected), rel=1e-4, abs=1e-4)
            assert theirs.domain_scale(moved) == pytest.approx(ours.domain_scale(x), rel=1e-4)
            if ours.has_gradient:
                assert_close(blockwise(back, theirs.gradient(moved)), ours.gradient(x), 2e-5)


def to_strict(x):
    return strict.asarray(x, device=ELSEWHERE)


@every_function
def test_array_api_strict_on_another_device(name, rng):
    compare(name, to_strict, lambda x: np.asarray(x.to_device(strict.Device("CPU_DEVICE"))), rng)


def test_no_prox_or_gradient_reads_an_array_on_the_host(rng, monkeypatch):
    examples = catalogue(np.float32, to_strict)
    for reader in ("__bool__", "__float__", "__int__", "__complex__"):
        monkeypatch.setattr(type(to_strict(0.0)), reader, lambda _: pytest.fail("read on the host"))
    for _, f, shape, _ in examples:
        x = blockwise(to_strict, draw(rng, shape, np.float32))
        results = [f.prox(x, 0.5), f.conjugate_prox(x, 0.5)]
        results += [f.gradient(x)] if f.has_gradient else []
        assert all(device(result) == ELSEWHERE for result in results)


@pytest.mark.filterwarnings("ignore:You are comparing")
def test_mixed_libraries_are_refused():
    with pytest.raises(TypeError, match="mixed"):
        F.L1(center=np.ones(2)).prox(to_strict(np.ones(2)), 1.0)


@every_function
def test_torch(name, rng):
    torch = pytest.importorskip("torch")
    compare(name, torch.tensor, np.asarray, rng)


@every_function
def test_torch_derivatives_are_right_and_finite_at_kinks(name, rng):
    torch = pytest.importorskip("torch")
    f, shape, _ = example(name, np.float64, torch.tensor)
    x, direction, weights = (blockwise(torch.tensor, draw(rng, shape)) for _ in range(3))

    def loss(prox, x, step):
        return sum(leaf.sum() for leaf in leaves(prox(x, step) * weights))

    for prox in (f.prox, f.conjugate_prox):
        for base in (x * 0.0, x * 0.0 + 1.0, x):
            t = torch.zeros((), dtype=torch.float64, requires_grad=True)
            (slope,) = torch.autograd.grad(loss(prox, base + direction * t, 1 + t), t)
            assert torch.isfinite(slope)
        ahead, behind = (loss(prox, x + direction * h, 1 + h) for h in (1e-6, -1e-6))
        assert float(slope) == pytest.approx(float(ahead - behind) / 2e-6, abs=1e-6)


def test_a_torch_weight_carries_its_derivative():
    torch = pytest.importorskip("torch")
    weight = torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
    f = weight * F.GroupHuber(0.25)
    assert f.smoothness == 2.0
    y = f.conjugate_prox(torch.tensor([30.0, 40.0]), 1.0)
    assert y.dtype == torch.float32
    y.sum().backward()
    assert float(weight.grad) == pytest.approx(0.6 + 0.8)


def test_jax_compiles_every_prox(rng):
    jax = pytest.importorskip("jax")
    references, examples = catalogue(np.float32), catalogue(np.float32, jax.numpy.asarray)
    # JAX traces arrays, not `Blocks`; the separable sum comes last.
    points = [draw(rng, shape, np.float32) for _, _, shape, _ in examples[:-1]]

    def proxes(examples, points):
        pairs = zip(examples[:-1], points, strict=True)
        return [(f.prox(x, 0.7), f.conjugate_prox(x, 0.7)) for (_, f, _, _), x in pairs]

    results = jax.jit(lambda points: proxes(examples, points), compiler_options=HASTY)(points)
    for result, expected in zip(results, proxes(references, points), strict=True):
        np.testing.assert_allclose(result, expected, atol=2e-5)


@pytest.mark.parametrize("name", ["l1-weighted", "separable-sum"])
def test_jax_values(name, rng):
    jax = pytest.importorskip("jax")
    compare(name, jax.numpy.asarray, np.asarray, rng, complex_too=False)


def test_jax_differentiates_through_a_weight_and_repeated_singular_values():
    jax = pytest.importorskip("jax")

    def shrunk(weight):
        return (weight * F.L1()).prox(jax.numpy.asarray([3.0]), 2.0)[0]

    def trace(size):
        return jax.numpy.trace(F.Nuclear().prox(size * jax.numpy.eye(2), 1.0))

    assert jax.grad(shrunk)(0.5) == -2
    assert jax.jit(jax.grad(trace), compiler_options=HASTY)(2.0) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("columns", [(), (2,)])
@pytest.mark.parametrize("spread", [1, 1000])
def test_jax_traces_the_first_prox_of_least_squares(columns, spread, rng):
    jax = pytest.importorskip("jax")
    A = draw(rng, (5, 3), np.float32) * np.float32([1, 1, spread])
    b, x = (draw(rng, (rows, *columns), np.float32) for rows in (5, 3))
    f = F.LeastSquares(jax.numpy.asarray(A), jax.numpy.asarray(b))
    expected = F.LeastSquares(A, b).prox(x, 0.7)
    traced = jax.jit(lambda x: f.prox(x, 0.7), compiler_options=HASTY)(x)
    np.testing.assert_allclose(traced, expected, atol=1e-4)
    np.testing.assert_allclose(f.prox(jax.numpy.asarray(x), 0.7), expected, atol=1e-4)
