"""The means of a residual on a grid, as the data terms take them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting._measures.means import Curvature, without_means
from splitting.functions import SquaredL2
from splitting.operators import Convolution, Fourier, FromCallables, Sampling

SHAPE = (3, 8, 10)
KERNEL = np.outer([1, 2, 1], [1, 3, 1]) / 7
LOW_FREQUENCIES = np.indices(SHAPE).sum(axis=0) < 5


@pytest.mark.parametrize("axes", [(1, 2), (0, 1, 2), (2,)])
@pytest.mark.parametrize(
    "A",
    [
        Convolution(KERNEL, SHAPE, axes=(1, 2)),
        Convolution(KERNEL, SHAPE, axes=(1, 2), boundary="reflect"),
        Sampling(LOW_FREQUENCIES) @ Fourier(SHAPE, (1, 2), real=True),
    ],
    ids=repr,
)
def test_a_gram_in_a_transform_gives_what_the_products_give(A, axes, rng):
    r = rng.standard_normal(SHAPE)
    opaque = FromCallables(A.apply, A.adjoint, SHAPE, A.out_shape)
    found, expected = (
        without_means(r.copy(), axes, [Curvature(SquaredL2(), B, 2.0)], 1e6) for B in (A, opaque)
    )
    assert (found is None) == (expected is None)
    assert found or len(axes) == 1
    if found:
        assert_allclose(found[0], expected[0], atol=1e-7)
        assert found[1] == pytest.approx(expected[1])
