"""Subsets and Gram products through the algebra, and the test kit's hold on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from splitting import LinearOperator
from splitting.operators import (
    Diagonal,
    Fourier,
    Gradient,
    Identity,
    Reshape,
    Sampling,
    Stack,
    XRay,
)
from splitting.testing import check_operator

SHAPE = (5, 6)
A = XRay(SHAPE, np.linspace(0, 3, 7))
RNG = np.random.default_rng(0)
WEIGHTS, MASK = RNG.random(A.out_shape), RNG.random(A.out_shape) < 0.6
D = Gradient(SHAPE)

CUT = {
    "scanner": A,
    "stack of fans": XRay((2, *SHAPE), A.angles, center=[4, 5.5], source_distance=6),
    "multiple": (1 - 2j) * A,
    "after a stencil": A @ (Identity(SHAPE) + D.H @ D),
    "after a complex diagonal": A @ Diagonal(np.exp(1j * RNG.random(SHAPE))),
    "flat": Reshape(A.out_shape, WEIGHTS.size) @ A @ Reshape(30, SHAPE),
    "ray weights": Diagonal(WEIGHTS * MASK) @ A,
    "detector weights": 2 * Diagonal(WEIGHTS[0], A.out_shape) @ (A @ Diagonal(RNG.random(SHAPE))),
    "mask": Sampling(MASK) @ Diagonal(WEIGHTS) @ A,
    "repeated rays": Sampling([[3, 11], [3, 20]], A.out_shape) @ A,
    "rows": Stack([A, D, Stack([A, D])]),
    "many rows": Stack([A, D, 2 * A, Identity(SHAPE)]) @ Diagonal(RNG.random(SHAPE)),
}


@pytest.mark.parametrize("name", CUT)
def test_the_parts_make_up_the_whole(name):
    assert len(CUT[name].subsets(3)) == 3
    check_operator(CUT[name], dtypes=[np.float64], examples=1)


def test_views_are_interleaved_and_may_run_out():
    assert_allclose(A.subsets(3)[1][0].angles, A.angles[1::3])
    assert len(A.subsets(100)) == 7
    assert len((Sampling([0, 1], A.out_shape) @ A).subsets(3)) == 1
    for K in (A, CUT["rows"], CUT["mask"]):
        with pytest.raises(ValueError, match="count must be at least 1"):
            K.subsets(0)


def test_a_part_that_would_cost_as_much_as_the_whole_is_not_offered():
    class Doubled(XRay):
        def apply(self, x):
            return 2 * super().apply(x)

    for K in (A @ Fourier(SHAPE), Fourier(A.out_shape) @ A, A.H, Doubled(SHAPE, [0, 1])):
        assert K.subsets(2) is None


class Twice(LinearOperator):
    def __init__(self, **methods):
        super().__init__(4, 4)
        vars(self).update(methods)

    def apply(self, x):
        return 2 * x

    adjoint = apply


def test_the_algebra_reaches_a_gram_product():
    calls = []
    K = Twice(apply_gram=lambda x: calls.append(x) or 4 * x)
    assert_allclose(
        Stack([3j * K @ Diagonal([1, 2, 3, 4]), K]).apply_gram(np.ones(4)), [40, 148, 328, 580]
    )
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"apply_gram": lambda x: 2 * x}, "apply_gram"),
        ({"subsets": lambda count: [(2 * Sampling([0, 1], 4), slice(2))]}, "do not cover"),
        ({"subsets": lambda count: [(Twice(), slice(None, None, -1))]}, r"\(Kx\)\[place\]"),
        ({"subsets": lambda count: [(Twice(adjoint=lambda y: y), ...)]}, r"A\*\(y\[place\]\)"),
        ({"subsets": lambda count: [(Twice(norm_bound=lambda: 1.0), ...)]}, "norm bound"),
    ],
)
def test_the_kit_finds_false_statements(methods, message):
    with pytest.raises(AssertionError, match=message):
        check_operator(Twice(**methods), examples=1)
