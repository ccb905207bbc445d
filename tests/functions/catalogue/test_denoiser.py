"""A callable in the place of a prox."""

import math

import numpy as np
import pytest

from splitting.functions import Denoiser


def test_the_strength_is_the_deviation_of_the_noise():
    # Under a standard normal prior, noise of deviation σ is best removed by dividing by 1 + σ².
    wiener = Denoiser(lambda x, strength: x / (1 + strength**2))
    assert wiener.prox([8.0], 3.0) == pytest.approx(8 / (1 + 3))
    assert (2 * wiener).prox([14.0], 3.0) == pytest.approx(14 / (1 + 2 * 3))


def test_it_claims_nothing():
    f = Denoiser(lambda x, strength: pytest.fail("the denoiser was probed"))
    assert math.isnan(f([1.0]))
    assert not any([f.is_convex, f.is_tested, f.has_gradient, f.kernel()])
    assert f.domain_scale(np.ones(2)) == f.conjugate_scale(np.ones(2)) == 1


def test_it_may_overwrite_its_argument_and_reuse_its_result():
    buffer = np.zeros(2, np.float32)

    def careless(x, strength):
        x /= 2
        buffer[:] = x
        return buffer

    x = np.float32([2, 4])
    first = Denoiser(careless).prox(x, 1.0)
    Denoiser(careless).prox(first, 1.0)
    assert (x.tolist(), first.tolist()) == ([2, 4], [1, 2])


@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_the_result_has_the_arguments_precision(dtype):
    f = Denoiser(lambda x, strength: x.astype(dtype))
    assert f.prox(np.float32([3]), 1.0).dtype == np.float32


@pytest.mark.parametrize(
    ("denoise", "error", "message"),
    [
        (lambda x, strength: x.ravel(), ValueError, r"shape \(4,\) for .* \(2, 2\)"),
        (lambda x, strength: None, TypeError, "returned None"),
        (lambda x, strength: x + 0j, TypeError, "complex"),
        ("median", TypeError, "takes a callable"),
    ],
)
def test_a_bad_denoiser_is_named(denoise, error, message):
    with pytest.raises(error, match=message):
        Denoiser(denoise).prox(np.ones((2, 2)), 1.0)
