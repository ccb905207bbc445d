"""Every algorithm on the arrays of other libraries."""

import array_api_strict as strict
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from splitting import Problem, solve
from splitting._core.blocks import leaves
from splitting.algorithms import PDPS
from splitting.functions import L1, L21, SquaredL2
from splitting.operators import Gradient
from splitting.steprules import ConstantSteps
from tests.solving.algorithms import cases


def converter(library):
    if library.startswith("strict"):
        device = strict.Device("device1" if "device" in library else "CPU_DEVICE")
        return lambda a: strict.asarray(a, device=device)
    if library == "jax":
        return lambda a: pytest.importorskip("jax.numpy").asarray(a.astype(np.float32))
    return pytest.importorskip("torch").asarray


@pytest.mark.parametrize("library", ["strict", "strict on another device", "torch", "jax"])
def test_every_algorithm(library):
    convert = converter(library)
    example = convert(np.zeros(1))
    for (problem, algorithm), (same, _) in zip(cases(convert), cases(np.asarray), strict=True):
        # Only NumPy's rows get a penalty each, so these two runs meet only near the solution.
        steps = 100 if "Preconditioned(ADMM" in repr(algorithm) else 20
        result, reference = (solve(p, algorithm, tol=0, max_iter=steps) for p in (problem, same))
        x = leaves(result.x)[0]
        assert (type(x), x.dtype, x.device) == (type(example), example.dtype, example.device)
        assert result.objective == pytest.approx(reference.objective, rel=1e-4)


def test_nothing_is_read_back_between_checks(monkeypatch):
    convert, reads = converter("strict on another device"), []
    kind = type(convert(0.0))
    for name in ("__float__", "__bool__", "__int__"):
        original = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda a, f=original: reads.append(1) or f(a))
    problem, seen = next(cases(convert))[0], []
    solve(problem, PDPS(), max_iter=30, tol=0, callback=lambda state: seen.append(len(reads)))
    assert len(set(seen)) == 1


def test_mixed_libraries_are_refused():
    data = SquaredL2(strict.ones(3))
    with pytest.raises(TypeError, match="mixed"):
        Problem(data, L1(np.ones(3)))
    with pytest.raises(TypeError, match="NumPy"):
        Problem(data, L1(), scipy.sparse.eye_array(3))


def test_torch_differentiates_through_the_steps():
    torch = pytest.importorskip("torch")
    noisy = torch.asarray(np.random.default_rng(0).random((6, 6)))

    def loss(weight):
        problem = Problem(SquaredL2(noisy), weight * L21(), Gradient((6, 6)))
        steps = PDPS(ConstantSteps(tau=0.3, sigma=0.3))
        return (solve(problem, steps, tol=0, max_iter=15).x ** 2).sum()

    weight = torch.tensor(0.1, dtype=torch.float64, requires_grad=True)
    loss(weight).backward()
    assert_allclose(weight.grad, (loss(0.1 + 1e-7) - loss(0.1 - 1e-7)) / 2e-7, rtol=1e-5)
