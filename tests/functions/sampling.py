"""Points at which to test a function, and comparisons of vectors."""

import functools

import numpy as np
import pytest

from splitting._core.blocks import assemble, leaf_shapes, leaves
from tests.functions.examples import catalogue

_examples = functools.cache(catalogue)
NAMES = [name for name, *_ in catalogue()]
every_function = pytest.mark.parametrize("name", NAMES)


def example(name, dtype=np.float64, convert=np.asarray):
    """The (function, shape, accepts_complex) of this name."""
    return next(rest for label, *rest in _examples(dtype, convert) if label == name)


def draw(rng, shape, dtype=np.float64, size=1.0):
    def leaf(part):
        values = rng.standard_normal(part)
        if np.dtype(dtype).kind == "c":
            values = values + 1j * rng.standard_normal(part)
        values = (size * values).astype(dtype)
        values.flags.writeable = False
        return values

    return assemble(shape, map(leaf, leaf_shapes(shape)))


def flat(x):
    return np.concatenate([np.ravel(leaf) for leaf in leaves(x)])


def assert_close(actual, desired, tolerance=1e-12):
    np.testing.assert_allclose(flat(actual), flat(desired), rtol=tolerance, atol=tolerance)
