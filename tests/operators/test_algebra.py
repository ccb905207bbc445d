"""The algebra and the block operators, against that of dense matrices."""

import math

import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from splitting._core.blocks import Blocks
from splitting.operators import (
    BlockOperator,
    Diagonal,
    Fourier,
    FromCallables,
    Gradient,
    Identity,
    Matrix,
    Sampling,
    Stack,
    ZeroOperator,
)
from tests.operators.dense import draw, matrix_of, singular_values


def test_algebra_is_that_of_matrices(rng):
    A, B, C = draw(rng, (3, 4), complex), draw(rng, (4, 4)), draw(rng, (3, 4))
    K, L, M = Matrix(A), Matrix(B), Matrix(C)
    ours = ((2 - 1j) * K @ (np.float64(3) * L @ L.H) - M / 4).H @ -K
    assert_allclose(matrix_of(ours), ((2 - 1j) * A @ (3 * B @ B.T) - C / 4).conj().T @ -A)
    assert K.H.H is K


def test_blocks_are_those_of_matrices(rng):
    A, B, C = draw(rng, (2, 3)), draw(rng, (2, 4)), draw(rng, (5, 4), complex)
    K = BlockOperator([[A, scipy.sparse.csr_array(B)], [None, pylops.MatrixMult(C, dtype=C.dtype)]])
    assert (K.in_shape, K.out_shape) == (((3,), (4,)), ((2,), (5,)))
    assert_allclose(matrix_of(K), np.block([[A, B], [np.zeros((5, 3)), C]]))
    assert_allclose(matrix_of(Stack([B, C])), np.vstack([B, C]))
    assert isinstance(K.H @ ([1, 2], np.ones(5)), Blocks)


def test_entries_skip_zeros_and_keep_their_stencils():
    D = Gradient((3, 4))
    K = Stack([Stack([ZeroOperator((3, 4)), D]), 2 * D])
    assert list(K.block_entries()) == [(1, 0), (2, 0)]
    assert all(entry.stencil() for entry in (-K.H).block_entries().values())


def test_entries_of_an_opaque_block_are_unknown():
    K = FromCallables(lambda x: (x, x), sum, 2, ((2,), (2,)))
    for L in (K, K.H, 2 * K, K + K, Stack([K]), K @ Identity(2)):
        assert L.block_entries() is None


def test_tight_rules_need_no_estimate():
    def fail(x):
        pytest.fail("the operator was applied")

    K, S = FromCallables(fail, fail, 200, 200, norm=3), Sampling(np.arange(200), 300)
    for L, norm in [
        (-2j * K.H, 6),
        (2 * Fourier(200) @ K, 6),
        (K @ S, 3),
        (Stack([K, 4 * Identity(200)]), 5),
        (BlockOperator([[K, 4 * S]]), 5),
        (BlockOperator([[None, K], [2 * K, None]]), 6),
    ]:
        assert L.norm_bound() == pytest.approx(norm, rel=1e-15)


def test_loose_rules_give_way_to_the_estimate():
    d = np.linspace(0, 1, 150)
    K, L = Diagonal(d), Diagonal(1 - d)
    for M in (K + L, Matrix(np.diag(d)) @ L, Stack([K, L])):
        norm = singular_values(M)[0]
        assert norm * (1 - 1e-14) <= M.norm_bound() <= 1.03 * norm
    assert (K + K).norm_bound() == 2


def test_a_subclass_does_not_inherit_structure():
    class Doubled(Fourier):
        def apply(self, x):
            return 2 * super().apply(x)

        def adjoint(self, y):
            return 2 * super().adjoint(y)

    S = Sampling([True, False, True])
    for K in (Doubled(3), S @ Doubled(3), Identity(3) @ Doubled(3).H):
        assert K.gram_structure() is None
        assert K.norm_bound() == pytest.approx(2)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Identity(2) * np.ones(2), TypeError, "K @ x"),
        (lambda: np.ones(2) * Identity(2), TypeError, "K @ x"),
        (lambda: Identity(2) * Identity(2), TypeError, "K @ L"),
        (lambda: math.nan * Identity(2), ValueError, "must be finite"),
        (lambda: Identity(2) + Identity(3), ValueError, r"cannot add.*\(2,\).*\(3,\)"),
        (lambda: Identity(2) @ Identity(3), ValueError, r"cannot compose.*\(2,\).*\(3,\)"),
        (lambda: Stack([]), ValueError, "operators is empty"),
        (lambda: Stack(Identity(2)), TypeError, "operators must be a list"),
        (lambda: Stack([Identity(2), Identity(3)]), ValueError, r"\[\(2,\), \(3,\)\]"),
        (lambda: BlockOperator([Identity(2)]), TypeError, r"rows\[0\] must be a list"),
        (lambda: BlockOperator([[Identity(2), None]]), ValueError, "column 1 .* only None"),
        (lambda: BlockOperator([[Identity(2)], [None, None]]), ValueError, "equal lengths"),
        (lambda: BlockOperator([[Identity(2), Identity(3)]]), ValueError, "row 0"),
    ],
)
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()
