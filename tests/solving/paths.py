"""The ways of a large solve, opened to small problems by lowering the thresholds."""

from unittest import mock

import numpy as np

from splitting._core import thresholds
from splitting._core.blocks import leaves

# A penalty's kinks do not act together where there are only a few, so MANY_FROM stays above 0.
PATHS = {
    "small": {"SMALL_BELOW": thresholds.SMALL_BELOW},
    "medium": {"SMALL_BELOW": 0},
    "many": {"SMALL_BELOW": 0, "MANY_FROM": 100},
    "large": {"SMALL_BELOW": 0, "MANY_FROM": 100, "LARGE_FROM": 0},
}


def taking(path):
    """A context in which problems are solved as those of that size are."""
    return mock.patch.multiple(thresholds, **PATHS[path])


def has_single_digits(x):
    """Whether double-precision arrays came out of steps in single precision."""
    return all(a.dtype == np.float64 and np.array_equal(a, np.float32(a)) for a in leaves(x))
