"""What holds for every operator of the catalogue."""

import pickle

import numpy as np
import pytest

from splitting._core.arrays import device, inner
from splitting._core.blocks import blockwise, is_product, leaf_shapes, leaves
from splitting._core.pieces import walk
from tests.operators.catalogue import NEEDS_NUMPY, OPERATORS, REAL_DOMAIN
from tests.operators.dense import (
    assert_same,
    converters,
    draw,
    flatten,
    in_single,
    matrix_of,
    singular_values,
)

every_operator = pytest.mark.parametrize("name", OPERATORS)
portable = [name for name in OPERATORS if name not in NEEDS_NUMPY]


def frozen(x):
    for leaf in leaves(x):
        leaf.flags.writeable = False
    return x


@every_operator
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_adjoint_identity_and_precision(name, dtype, rng):
    K, real = OPERATORS[name](), np.finfo(dtype).dtype
    x = frozen(draw(rng, K.in_shape, real if name in REAL_DOMAIN else dtype))
    y = frozen(draw(rng, K.out_shape, dtype))
    Kx, Ky = K.apply(x), K.adjoint(y)
    assert (Kx.shape, Ky.shape) == (K.out_shape, K.in_shape)
    assert {np.finfo(leaf.dtype).dtype for leaf in leaves(Kx) + leaves(Ky)} == {real}
    if np.dtype(dtype).kind == "c" and name not in REAL_DOMAIN:
        assert {leaf.dtype for leaf in leaves(Kx) + leaves(Ky)} == {np.dtype(dtype)}
    tolerance = 100 * float(np.finfo(dtype).eps) * max(K.norm_bound(), 1)
    assert inner(Kx, y) == pytest.approx(inner(x, Ky), abs=tolerance)
    np.testing.assert_allclose(flatten(Kx), matrix_of(K) @ flatten(x), atol=tolerance)


@every_operator
def test_norm_is_a_tight_upper_bound(name):
    K = OPERATORS[name]()
    norm = singular_values(K, real_domain=name in REAL_DOMAIN)[0]
    assert norm * (1 - 1e-14) <= K.norm_bound() <= norm * (1 + 1e-8)
    assert K.H.norm_bound() == K.norm_bound()


@every_operator
def test_unsigned_integers_become_floats(name, rng):
    K = OPERATORS[name]()
    for method, shape in ((K.apply, K.in_shape), (K.adjoint, K.out_shape)):
        x = blockwise(lambda a: (abs(a) * 60).astype(np.uint8), draw(rng, shape))
        assert_same(method(x), method(blockwise(lambda a: a.astype(float), x)), np.asarray, 0)


@every_operator
def test_shapes_that_would_broadcast_are_refused(name):
    K = OPERATORS[name]()
    for method, shape in ((K.apply, K.in_shape), (K.adjoint, K.out_shape)):
        for wrong in (np.ones(1), np.ones((1, *leaf_shapes(shape)[0]))):
            with pytest.raises(ValueError, match="the argument of") as error:
                method(wrong)
            assert str(shape) in str(error.value)


@pytest.mark.parametrize("name", sorted(REAL_DOMAIN))
def test_imaginary_parts_are_not_dropped(name, rng):
    K = OPERATORS[name]()
    with pytest.raises(TypeError, match="imaginary"):
        K @ draw(rng, K.in_shape, complex)


def interpret(stencil, x, out_shape):
    x = x.reshape(-1, *stencil.grid)
    out = np.zeros(out_shape).reshape(-1, *stencil.grid)
    for tap in stencil.taps:
        axes, shifts, starts, stops = map(np.atleast_1d, tap[3:])
        weights, lengths = np.broadcast_to(tap.weight, stencil.grid), np.take(stencil.grid, axes)
        for pixel in np.ndindex(stencil.grid):
            source = np.array(pixel)
            if all(starts <= source[axes]) and all(source[axes] < lengths - stops):
                source[axes] += shifts
                assert all(source >= 0)
                out[tap.target][pixel] += weights[pixel] * x[tap.source][tuple(source)]
    return out.reshape(out_shape)


LOCAL = ["identity", "adjoint", "multiple", "sum", "laplacian", "product", "mixed derivative"]
LOCAL += ["diagonal", "unsigned diagonal", "diagonal on slices", "reflected blur", "symmetric blur"]
LOCAL += ["circular convolution", "convolution along axes", "zero-padded convolution"]
LOCAL += [name for name in OPERATORS if "gradient" in name or name.endswith("filter")]


@every_operator
def test_stencil_is_the_operator(name, rng):
    K = OPERATORS[name]()
    assert (K.stencil() is not None) == (name in LOCAL)
    for L in (K, K.H, -0.3 * K.H + K.H) if name in LOCAL else ():
        x = draw(rng, L.in_shape)
        np.testing.assert_allclose(interpret(L.stencil(), x, L.out_shape), L @ x, atol=1e-13)


@every_operator
def test_entries_add_up_to_the_operator(name, rng):
    for K in (OPERATORS[name](), 2 * OPERATORS[name]().H):
        x = draw(rng, K.in_shape)
        out = [np.zeros(shape) for shape in leaf_shapes(K.out_shape)]
        for (i, j), entry in K.block_entries().items():
            assert not is_product(entry.in_shape)
            assert not is_product(entry.out_shape)
            out[i] = out[i] + entry @ leaves(x)[j]
        np.testing.assert_allclose(np.concatenate(out, axis=None), flatten(K @ x), atol=1e-13)


@every_operator
def test_only_sparse_matrices_need_numpy(name):
    needs = any(getattr(piece, "_needs_numpy", False) for piece in walk(OPERATORS[name]()))
    assert needs == (name in NEEDS_NUMPY)


@pytest.mark.parametrize("name", [name for name in OPERATORS if name != "callables"])
def test_pickling(name, rng):
    K = OPERATORS[name]()
    x = draw(rng, K.in_shape)
    expected = K @ x
    assert_same(pickle.loads(pickle.dumps(K)) @ x, expected, np.asarray, 0)


# JAX compiles each operation for each shape, so it gets one operator of each implementation.
ON_JAX = ["complex matrix", "indices", "gradient", "half fourier, odd", "zero-padded convolution"]


@pytest.mark.parametrize(
    ("library", "name"),
    [(library, name) for library in ("strict", "torch") for name in portable]
    + [("jax", name) for name in [*ON_JAX, "wide radon"]],
)
def test_other_libraries(library, name, rng):
    there, back = converters(library)
    K, reference = OPERATORS[name](lambda a: there(in_single(a))), OPERATORS[name](in_single)
    for dtype in (np.float32,) if library == "jax" else (np.float32, np.complex128):
        x = draw(rng, K.in_shape, np.finfo(dtype).dtype if name in REAL_DOMAIN else dtype)
        y = draw(rng, K.out_shape, dtype)
        for method, v in (("apply", x), ("adjoint", y)):
            result = getattr(K, method)(moved := blockwise(there, v))
            assert device(result) == device(moved)
            assert_same(result, getattr(reference, method)(v), back, 50 * np.finfo(dtype).eps)
    if library != "jax":
        assert K.norm_bound() == pytest.approx(reference.norm_bound(), rel=1e-4)


@pytest.mark.parametrize("name", [name for name in portable if name != "zero"])
def test_autograd_gives_the_adjoint(name, rng):
    torch = pytest.importorskip("torch")
    K = OPERATORS[name](torch.asarray)
    for _ in range(2):  # the second pass meets whatever the first has cached
        x = blockwise(lambda a: torch.tensor(a, requires_grad=True), draw(rng, K.in_shape))
        Kx = K @ x
        (sum((abs(leaf) ** 2).sum() for leaf in leaves(Kx)) / 2).backward()
        for leaf, expected in zip(leaves(x), leaves(K.adjoint(Kx)), strict=True):
            torch.testing.assert_close(leaf.grad, expected.real)
