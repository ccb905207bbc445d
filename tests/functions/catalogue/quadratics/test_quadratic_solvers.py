"""What the proxes of the quadratic functions cost, and what they remember."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qdldl
import scipy.fft
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from splitting.functions import AffineSet, LeastSquares, Quadratic
from splitting.operators import Convolution, Fourier, FromCallables, Gradient, Sampling


@pytest.fixture
def calls(monkeypatch):
    """Records the calls of the functions that are passed to its `watch`."""

    class Calls(list):
        def watch(self, owner, *names):
            for name in names:
                monkeypatch.setattr(owner, name, self._recording(name, getattr(owner, name)))

        def _recording(self, name, function):
            return lambda *args, **kwargs: self.append(name) or function(*args, **kwargs)

    return Calls()


def test_one_svd_and_only_when_needed(calls, rng):
    calls.watch(np.linalg, "svd")
    f, x = LeastSquares(rng.standard_normal((20, 40)), np.ones(20)), np.ones(40)
    f(x), f.gradient(x), f.smoothness, f.strong_convexity, f.infimum(x), f.has_exact_prox
    assert calls == []
    f.prox(x, 1.0), f.prox(x.astype(np.float32), 2.0), f.prox(1j * x, 3.0), f.conjugate_value(x)
    assert calls == ["svd"]


def test_a_fourier_prox_is_one_pair_of_transforms(calls, rng):
    x, S = rng.standard_normal((6, 5)), Sampling(rng.random((6, 5)) < 0.4)
    calls.watch(scipy.fft, "fftn", "ifftn", "rfftn", "irfftn")
    for A, expected in [
        (Convolution(np.ones((3, 3)), x.shape), ["rfftn", "irfftn"]),
        (2 * S @ Fourier(x.shape, real=True), ["rfftn", "irfftn"]),
        (S @ Fourier(x.shape), ["fftn", "ifftn"]),
    ]:
        f = LeastSquares(A, A @ x)
        f.prox(x, 1.0)
        calls.clear()
        f.prox(x, 2.0)
        assert calls == expected


def banded(rows, columns, factor=1.0):
    return factor * scipy.sparse.diags_array(
        [1.0, -2, 0.5], offsets=[0, 1, 3], shape=(rows, columns)
    )


def differences(shape):
    """A gradient that tells nothing of its structure."""
    D = Gradient(shape)
    return FromCallables(D.apply, D.adjoint, D.in_shape, D.out_shape)


def assert_is_prox(f, x, step, tolerance):
    p = f.prox(x, step)
    assert_allclose(p + step * f.gradient(p), x, atol=tolerance * (1 + step), rtol=0)


@pytest.mark.parametrize(
    "A", [banded(3000, 2000), banded(2000, 3000), banded(1500, 1500, 1j), banded(900, 1500, 1j)]
)
def test_a_changing_step_seldom_refactorises(A, calls, rng):
    calls.watch(qdldl, "Solver")
    f, x = LeastSquares(A, rng.standard_normal(A.shape[0])), rng.standard_normal(A.shape[1])
    assert f.has_exact_prox
    for step in np.geomspace(10, 1, 20):
        assert_is_prox(f, x, step, 1e-12)
    assert len(calls) == 4
    for _ in range(3):
        f.prox_memory = None
        assert_is_prox(f, 1j * x, 0.1, 1e-12)
    assert len(calls) == 5


@pytest.mark.parametrize(("shape", "exact"), [((400, 4000), True), ((2500, 3000), False)])
def test_sparse_matrices_with_full_factors(shape, exact, calls, rng):
    calls.watch(qdldl, "Solver")
    A = scipy.sparse.random_array(shape, density=20 / shape[1], random_state=rng)
    f = LeastSquares(A, rng.standard_normal(shape[0]))
    for step in (0.1, 5.0):
        assert_is_prox(f, rng.standard_normal(shape[1]), step, 1e-12 if exact else 1e-7)
    assert f.has_exact_prox == exact
    assert exact or not calls


@pytest.mark.parametrize("copies", [1, 2])
def test_a_large_sparse_affine_set(copies, rng):
    rows = banded(1000, 1500).tocsr()
    A, member, x = scipy.sparse.vstack([rows] * copies), *rng.standard_normal((2, 1500))
    f = AffineSet(A, A @ member, max_iter=10)
    shortest = np.linalg.solve((rows @ rows.T).toarray(), rows @ (x - member))
    assert_allclose(f.prox(x, 1.0), x - rows.T @ shortest, atol=1e-7)
    with pytest.raises(ValueError, match="is empty"):
        AffineSet(scipy.sparse.vstack([rows, rows]), rng.standard_normal(2000), max_iter=50)


def test_a_large_sparse_quadratic(rng):
    Q = banded(2000, 2000).T @ banded(2000, 2000)
    assert_is_prox(Quadratic(Q, rng.standard_normal(2000)), rng.standard_normal(2000), 3.0, 1e-12)
    with pytest.raises(ValueError, match="semidefinite"):
        Quadratic(Q - scipy.sparse.eye_array(2000))


@pytest.fixture(params=["conjugate gradients", "sparse"])
def remembering(request, rng):
    A = banded(1200, 1000) if request.param == "sparse" else differences(1000)
    return LeastSquares(A, 1.0), rng.standard_normal(1000)


def run(f, x):
    f.prox_memory = None
    for step in (3.0, 2.5, 2.0):
        x = f.prox(x, step)
    return x


def test_forgetting_makes_results_repeat(remembering):
    f, x = remembering
    first = run(f, x)
    f.prox(-x, 2.9)
    assert_array_equal(run(f, x), first)
    assert_array_equal(run(pickle.loads(pickle.dumps(f)), x), first)


@pytest.mark.parametrize(
    "memory", [2.5, -1.0, np.nan, np.ones(7), np.full(1000, np.nan), np.ones(1000, "f"), (1, "a")]
)
def test_a_memory_that_does_not_apply_is_ignored(remembering, memory):
    f, x = remembering
    f.prox_memory = memory
    assert_is_prox(f, x, 3.0, 1e-8)


def test_threads_do_not_share_a_history(remembering):
    f, x = remembering
    starts = [k * x for k in range(8)]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda start: run(f, start), starts))
    assert_array_equal(results, [run(f, start) for start in starts])


def test_the_warm_start_saves_iterations(calls, rng):
    f, x = LeastSquares(differences((20, 20)), 1.0), rng.standard_normal((20, 20))
    calls.watch(f.A, "apply")
    f.prox(x, 5.0)[...] = np.nan  # the result is the caller's to overwrite
    cold = len(calls)
    assert_is_prox(f, x * (1 + 1e-7), 5.0, 1e-8)
    assert len(calls) - cold < cold / 2


def test_conjugate_gradients_warn_if_they_fall_short(rng):
    with pytest.warns(RuntimeWarning, match="max_iter=2"):
        LeastSquares(differences(50), 0, max_iter=2).prox(rng.standard_normal(50), 9.0)


def test_conjugate_gradients_pass_nan_on_and_recover():
    f = LeastSquares(differences(3), 0)
    assert np.isnan(f.prox([0, np.nan, 1], 1.0)).any()
    assert_is_prox(f, np.arange(3.0), 1.0, 1e-9)
