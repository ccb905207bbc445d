"""The matrices and Grams that operators state, against their dense matrices."""

import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.sparse
from numpy.testing import assert_allclose

from splitting import operators
from splitting._core.blocks import blockwise, is_product, size
from splitting.operators import (
    BlockOperator,
    Convolution,
    Diagonal,
    Fourier,
    Gradient,
    Gram,
    Identity,
    LinearOperator,
    Matrix,
    Reshape,
    Sampling,
    Stack,
    Stencil,
    Tap,
)
from splitting.operators._stencil import applied, cropped
from tests.operators.catalogue import OPERATORS, REAL_DOMAIN
from tests.operators.dense import draw, flatten, matrix_of, singular_values

every_operator = pytest.mark.parametrize("name", OPERATORS)


def dense(A):
    return A.toarray() if scipy.sparse.issparse(A) else A


def times(gram, x):
    """The product with x that a Gram stands for."""
    d, options = gram.eigenvalues, {"axes": gram.axes, "norm": "ortho"}
    if not gram.axes:
        return d * x
    if gram.transform == "dct":
        return scipy.fft.idctn(d * scipy.fft.dctn(x, **options), **options)
    if gram.half:
        lengths = [x.shape[axis] for axis in gram.axes]
        return scipy.fft.irfftn(d * scipy.fft.rfftn(x, **options), lengths, **options)
    return scipy.fft.ifftn(d * scipy.fft.fftn(x, **options), **options)


def dense_gram(gram, shape):
    return np.array([times(gram, e.reshape(shape)).ravel() for e in np.eye(size(shape))]).real


HAS_MATRIX = ["identity", "identity of blocks", "zero", "coils", "reshape", "mask", "indices"]
HAS_MATRIX += ["columns", "sum of matrices", "flat product", "stack of weights", "dense blocks"]
HAS_MATRIX += ["adjoint stack", "diagonal on slices", "sparse columns", "complex sparse matrix"]


@every_operator
def test_a_stated_matrix_is_the_operator(name):
    K = OPERATORS[name]()
    assert K.as_matrix() is not None or name not in HAS_MATRIX
    for L in (K, K.H, (2 - 1j) * K, (3 * K).H @ K, K - 2 * K) if K.as_matrix() is not None else ():
        assert_allclose(dense(L.as_matrix()), matrix_of(L), atol=1e-12)


HAS_GRAM = ["gradient", "gradient along axes", "circular gradient", "symmetric blur"]
HAS_GRAM += ["cross filter", "coils", "sampled real unknown", "filtered columns", "reshape"]
HAS_GRAM += ["weighted samples", *(name for name in OPERATORS if name.startswith("stack o"))]


@every_operator
def test_stated_grams_are_the_operator(name, rng):
    K = OPERATORS[name]()
    assert K.gram_structure() or name not in HAS_GRAM
    x = draw(rng, K.in_shape, float if name in REAL_DOMAIN else complex)
    y, weights = draw(rng, K.out_shape, complex), blockwise(abs, draw(rng, K.out_shape))
    for L in (K, -2 * K):
        for gram, image in [
            (L.gram_structure(), L @ x),
            (L.H.cogram_structure(), L @ x),
            (L.weighted_gram_structure(weights), weights * (L @ x)),
        ]:
            if gram:
                assert_allclose(flatten(times(gram, x)), flatten(L.H @ image), atol=1e-8)
        if gram := L.cogram_structure():
            assert_allclose(flatten(times(gram, y)), flatten(L @ (L.H @ y)), atol=1e-8)


def test_grams_in_unlike_bases_do_not_add():
    D = Gradient((4, 5))
    for other in (Gradient((4, 5), boundary="circular"), Sampling([3], (4, 5))):
        assert Stack([D, other]).gram_structure() is None
    assert BlockOperator([[Identity(2), Identity(2)]]).gram_structure() is None
    assert BlockOperator([[Identity(2), 2 * Fourier(2)]]).cogram_structure() == Gram(5)


@pytest.mark.parametrize(("shape", "axes"), [((5,), 0), ((2, 4), None), ((3, 1, 4), (2, 1))])
def test_the_periodic_laplacian_majorises_the_neumann_one(shape, axes):
    neumann, periodic = (
        Stack([Gradient(shape, axes, 0.3, boundary=boundary), 2 * Identity(shape)]).gram_structure()
        for boundary in ("neumann", "circular")
    )
    majorant = dense_gram(neumann.periodic_majorant(), shape)
    assert_allclose(majorant, dense_gram(periodic, shape), atol=1e-12)
    assert np.linalg.eigvalsh(majorant - dense_gram(neumann, shape))[0] > -1e-12
    assert periodic.periodic_majorant() is periodic


def test_no_majorant_is_made_up():
    blur = Convolution([1, 2, 1], 6, boundary="reflect")
    assert blur.gram_structure().periodic_majorant() is None
    assert Gram([1, 2]).periodic_majorant() is None


def test_matrices_are_sparse_where_their_parts_are():
    A = np.ones((3, 3))
    assert isinstance(Stack([A, A]).as_matrix(), np.ndarray)
    for K in (Stack([A, Identity(3)]), Sampling([0], 3) @ Diagonal(A[0]) @ Reshape((3, 1), 3)):
        assert scipy.sparse.issparse(K.as_matrix())


def test_large_matrices_are_not_formed():
    column = np.ones((5000, 1))
    for A in (column, scipy.sparse.csr_array(column)):
        assert (Matrix(A) @ Matrix(A).H).as_matrix() is None
        assert dense((Matrix(A).H @ Matrix(A)).as_matrix()) == 5000
    assert Identity((1000, 1000)).as_matrix() is None
    assert Gradient((4, 5)).as_matrix() is None


def test_norms_of_image_operators_take_no_image():
    shape = 1000, 1000
    D = Gradient(shape)
    tracemalloc.start()
    for K in (D, Stack([D, Identity(shape)]), D @ Reshape(10**6, shape)):
        K.norm_bound()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000


class Dense(LinearOperator):
    """A user's matrix operator, which hands out its matrix as it got it."""

    def __init__(self, A):
        super().__init__(A.shape[1], A.shape[0])
        self.A = A

    def apply(self, x):
        return self.A @ x

    def adjoint(self, y):
        return self.A.T @ y

    def as_matrix(self):
        return self.A


class Difference(LinearOperator):
    """A user's gradient in one dimension."""

    def __init__(self, n):
        super().__init__(n, (1, n))

    def apply(self, x):
        return np.diff(x, append=x[-1])[None]

    def adjoint(self, y):
        return -np.diff(y[0, :-1], prepend=0, append=0)

    def stencil(self):
        return Stencil(self.in_shape, (Tap(1.0, shift=1, stop=1), Tap(-1.0, stop=1)))

    def gram_structure(self):
        (n,) = self.in_shape
        return Gram(2 - 2 * np.cos(np.pi * np.arange(n) / n), axes=(0,), transform="dct")


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.coo_matrix, scipy.sparse.lil_array])
def test_a_users_matrix_is_as_good_as_ours(kind):
    A = np.array([[200, 0, 1], [0, 100, 3]], np.uint8)
    K, A = Dense(kind(A)), A.astype(float)
    L = Stack([K + K, K @ K.H @ K])
    assert_allclose(dense(L.as_matrix()), np.vstack([2 * A, A @ A.T @ A]))
    assert K.norm_bound() == pytest.approx(np.linalg.norm(A, 2), rel=1e-14)


def test_a_users_gradient_is_as_good_as_ours():
    theirs, ours = (Stack([3 * D, Identity(200)]) for D in (Difference(200), Gradient(200)))
    assert theirs.norm_bound() == pytest.approx(ours.norm_bound(), rel=1e-14)
    assert_allclose(*(K.gram_structure().periodic_majorant().eigenvalues for K in (theirs, ours)))
    assert (Difference(9).H @ Difference(9)).stencil() == (Gradient(9).H @ Gradient(9)).stencil()


def test_a_matrix_of_the_wrong_shape_is_named():
    K = Dense(np.ones((2, 3)))
    K.as_matrix = lambda: np.ones((3, 2))
    with pytest.raises(ValueError, match=r"the matrix of Dense.* has shape \(3, 2\)"):
        (K + K).as_matrix()


ONE_OF_EACH_CLASS = {type(build()).__name__: name for name, build in reversed(OPERATORS.items())}


@pytest.mark.parametrize(
    "name", [name for kind, name in ONE_OF_EACH_CLASS.items() if kind in operators.__all__]
)
def test_a_subclass_with_a_new_apply_keeps_no_facts(name):
    K = OPERATORS[name]()
    expected = 3 * singular_values(K, real_domain=name in REAL_DOMAIN)[0]

    class Tripled(type(K)):
        def apply(self, x):
            return 3 * super().apply(x)

        def adjoint(self, y):
            return 3 * super().adjoint(y)

    K.__class__ = Tripled
    weights = draw(np.random.default_rng(0), K.out_shape)
    for L in (K, K.H.H, 2 * K):
        assert L.as_matrix() is L.stencil() is L.gram_structure() is L.cogram_structure() is None
        assert L.weighted_gram_structure(weights) is None
    has_blocks = is_product(K.in_shape) or is_product(K.out_shape)
    assert K.block_entries() == (None if has_blocks else {(0, 0): K})
    assert not K.is_tested
    assert K.norm_bound() == K.H.norm_bound() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("boundary", ["neumann", "circular"])
@pytest.mark.parametrize("tile", [np.s_[0:3, 2:7], np.s_[2:5, 0:7], np.s_[3:6, 6:7]], ids=str)
def test_a_tile_keeps_the_rows_that_read_nothing_outside(boundary, tile, rng):
    D, x = Gradient((6, 7), boundary=boundary), rng.standard_normal((6, 7))
    outside = np.ones(x.shape)
    outside[tile] = 0
    reads_outside = (abs(matrix_of(D)) @ outside.ravel()).reshape(D.out_shape) > 0
    stencil, is_whole = cropped(D.stencil(), tile, D.out_shape)
    assert (is_whole == ~reads_outside[:, *tile]).all()
    assert_allclose(
        applied(stencil, x[tile], is_whole.shape)[is_whole], (D @ x)[:, *tile][is_whole]
    )
