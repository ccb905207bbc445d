"""Hypothesis strategies. Each shrinks towards what is easiest to read."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from hypothesis import strategies as st

from splitting._core.blocks import Array, Vector, assemble, leaf_shapes, leaves
from splitting._core.validation import checked_shape
from splitting.steprules import Constants

# Half of the draws are of order 1, where most functions have their kinks.
_SCALES = (1.0, 2.0, 0.5, 4.0, 0.1, 30.0, 1e-3, 1e3, 1e-6, 1e6)
_PATTERNS = ("single", "halves", "normal", "normal", "normal", "positive", "zero")


def scales() -> st.SearchStrategy[float]:
    """Positive magnitudes from 1e-6 to 1e6, for data and for step lengths."""
    return st.sampled_from(_SCALES)


def shapes(max_dims: int = 3, max_side: int = 5) -> st.SearchStrategy[tuple[int, ...]]:
    """Shapes of small arrays, with sides of length 1 among them."""
    return st.lists(st.integers(1, max_side), min_size=1, max_size=max_dims).map(tuple)


def vectors(
    shape: Any, dtype: Any = float, *, scale: float | None = None
) -> st.SearchStrategy[Any]:
    """NumPy arrays of a shape, or `Blocks` of them if it is a tuple of shapes.

    There are dense and sparse ones, and ones with zeros and ties. Their entries are of the order of
    `scale`, which is drawn from `scales()` if it is not given.

    >>> from hypothesis import given, settings
    >>> @settings(database=None, max_examples=5)
    ... @given(vectors((2, 3), np.complex64))
    ... def test(x):
    ...     assert x.shape == (2, 3) and x.dtype == np.complex64
    >>> test()
    """
    if np.dtype(dtype).kind not in "fc":
        raise TypeError(f"dtype must be real or complex floating, got {np.dtype(dtype)}")
    shape = checked_shape("shape", shape)
    return vectors_like(assemble(shape, (np.zeros(s, dtype) for s in leaf_shapes(shape))), scale)


def vectors_like(template: Vector, scale: float | None = None) -> st.SearchStrategy[Any]:
    """`vectors`, where each block has the dtype of the template's."""
    magnitudes = scales() if scale is None else st.just(scale)
    draws = st.tuples(st.sampled_from(_PATTERNS), st.integers(0, 255), magnitudes)
    return draws.map(lambda drawn: sample(template, *drawn))


def sample(template: Vector, pattern: str = "normal", seed: int = 0, scale: float = 1.0) -> Vector:
    """A vector from a few draws, so that its cost in Hypothesis does not grow with its size."""
    generator = np.random.default_rng(seed)
    entries = functools.partial(_random_entries, pattern=pattern, generator=generator)

    def block(leaf: Array) -> Array:
        values = entries(leaf.size)
        if leaf.dtype.kind == "c":
            values = values + 1j * entries(leaf.size)
        return (scale * values).astype(leaf.dtype).reshape(leaf.shape)

    return assemble(template.shape, map(block, leaves(template)))


def _random_entries(count: int, pattern: str, generator: np.random.Generator) -> Array:
    values = generator.standard_normal(count)
    match pattern:
        case "single":
            entry = math.copysign(math.ceil(2 * abs(values[0])) / 2, values[0])
            return np.where(np.arange(count) == generator.integers(count), entry, 0.0)
        case "halves":
            return np.round(2 * values) / 2 + 0.0
        case "positive":
            return np.abs(values)
        case "zero":
            return np.zeros(count)
    return values


def constants() -> st.SearchStrategy[Constants]:
    """What a step rule is told of a problem. Each of γ, ρ, L and ‖K‖ is sometimes zero."""
    factor = st.one_of(st.just(0.0), scales())
    norm = st.one_of(scales(), factor)
    return st.builds(Constants, gamma=factor, rho=factor, L=factor, norm=norm, weight=scales())
