"""Operators as dense real matrices, and arrays of other libraries."""

import array_api_strict as strict
import numpy as np
import pytest

from splitting._core.blocks import assemble, blockwise, leaf_shapes, leaves, size


def flatten(x):
    return np.concatenate([np.ravel(leaf) for leaf in leaves(x)])


def unflatten(flat, shape):
    shapes = leaf_shapes(shape)
    parts = np.split(flat, np.cumsum([size(s) for s in shapes])[:-1])
    return assemble(shape, (part.reshape(s) for part, s in zip(parts, shapes, strict=True)))


def draw(rng, shape, dtype=float):
    real, imaginary = rng.standard_normal((2, size(shape)))
    flat = real + 1j * imaginary if np.dtype(dtype).kind == "c" else real
    return unflatten(flat.astype(dtype), shape)


def matrix_of(K):
    """The columns Keᵢ."""
    return np.array([flatten(K @ unflatten(e, K.in_shape)) for e in np.eye(size(K.in_shape))]).T


def singular_values(K, *, real_domain=False):
    A = matrix_of(K)
    return np.linalg.svd(np.vstack([A.real, A.imag]) if real_domain else A, compute_uv=False)


def converters(library):
    """Functions that take a NumPy array to a library, and back."""
    if library == "strict":
        other, cpu = strict.Device("device1"), strict.Device("CPU_DEVICE")
        return lambda a: strict.asarray(a, device=other), lambda a: np.from_dlpack(a.to_device(cpu))
    if library == "torch":
        torch = pytest.importorskip("torch")
        return lambda a: torch.asarray(np.array(a)), lambda a: a.resolve_conj().numpy()
    return pytest.importorskip("jax.numpy").asarray, np.asarray


def in_single(a):
    a = np.asarray(a)
    return a.astype({"f": np.float32, "c": np.complex64}.get(a.dtype.kind, a.dtype))


def assert_same(actual, expected, back, tolerance):
    actual, expected = flatten(blockwise(back, actual)), flatten(expected)
    assert actual.dtype == expected.dtype
    np.testing.assert_allclose(actual, expected, atol=tolerance * max(abs(expected).max(), 1))
