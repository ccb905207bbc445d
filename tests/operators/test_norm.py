"""The estimate of a norm: never below it, within the margin, and with few calls."""

import numpy as np
import pytest

from splitting.operators import FromCallables, Gradient, Identity, Matrix, Sampling, Stack
from splitting.operators._base import norm_bound


def counted(K):
    """K with none of its structure, and the list of its calls."""
    calls = []

    def call(method):
        return lambda x: calls.append(method) or method(x)

    return FromCallables(call(K.apply), call(K.adjoint), K.in_shape, K.out_shape), calls


SPECTRA = {
    "flat": np.ones,
    "even": lambda n: np.linspace(0, 1, n),
    "one just above the rest": lambda n: np.append(np.full(n - 1, 0.97), 1),
    "one barely above the rest": lambda n: np.append(np.full(n - 1, 0.9997), 1),
    "one above a crowd": lambda n: np.append(np.linspace(0, 0.96, n - 1), 1),
    "one huge": lambda n: np.append(np.full(n - 1, 1e-12), 1),
    "decaying": lambda n: 1 / np.arange(1, n + 1),
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("n", [40, 20_000])
@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.float64, 1.0), (np.float32, 1.0), (np.float32, 1e25), (np.float32, 1e-25)],
)
def test_the_estimate_is_an_upper_bound_within_the_margin(spectrum, n, dtype, scale):
    d = (scale * SPECTRA[spectrum](n)).astype(dtype)
    K = FromCallables(d.__mul__, d.__mul__, n, n)
    ratio = norm_bound(K, np.zeros(1, dtype)) / float(d.max())
    assert 1 <= ratio <= (1.021 if n > 100 else 1 + 100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_matrix_with_one_huge_column(dtype, rng):
    for shape in [(450, 420), (30, 20)]:
        A = rng.standard_normal(shape).astype(dtype)
        A[:, 7] *= 1e22
        assert 1 - 1e-14 <= Matrix(A).norm_bound() / np.linalg.norm(A.astype(float), 2) <= 1.021


def test_a_gap_in_the_spectrum_ends_the_estimate_early(rng):
    K, calls = counted(Matrix(rng.random((300, 200))))  # as in tomography, no entry is negative
    K.norm_bound()
    assert len(calls) <= 12


def test_a_good_algebraic_bound_ends_the_estimate_early(rng):
    D, calls = counted(Gradient((64, 64)))
    D._stated_norm = 8**0.5
    K = Stack([D, 0.1 * Sampling(rng.random((64, 64)) < 0.5)])
    assert K.norm_bound() == pytest.approx(8.01**0.5)
    assert len(calls) <= 20


def test_an_operator_that_returns_nan_is_named():
    K, _ = counted(Identity(3))
    K._forward = lambda x: np.nan * x
    with pytest.raises(ValueError, match="returns NaN"):
        K.norm_bound()
