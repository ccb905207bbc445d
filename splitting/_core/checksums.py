"""Digests by which a change in place is noticed in a user's data."""

from __future__ import annotations

import zlib
from collections.abc import Hashable
from typing import Any

import array_api_compat as compat
import numpy as np

from splitting._core.arrays import as_array, is_array, to_numpy
from splitting._core.sparse import canonical, is_sparse

_ROW_WORDS = 1021  # odd, so that flipping every sign bit changes the sum


def checksum(value: Any) -> Hashable:
    """A digest of an array that can change in place; None for anything else."""
    if is_sparse(value):
        matrix = canonical(value)  # SciPy may sort and merge entries in place, changing no value
        return tuple(map(_of_array, (matrix.data, matrix.indices, matrix.indptr)))
    if is_array(value) and not isinstance(value, np.ndarray):
        return _of_foreign_array(value)
    if isinstance(value, np.generic) or not hasattr(value, "__array__"):
        return None
    array = np.asarray(value)
    return _of_array(as_array("the array", array) if array.dtype.hasobject else array)


def _of_foreign_array(array: Any) -> Hashable:
    """From the entries: PyTorch's version counter misses changes through NumPy and `.data`."""
    if compat.is_jax_array(array) or not hasattr(array, "__dlpack__"):
        return None
    try:
        return _of_array(to_numpy(array))
    except (BufferError, RuntimeError, TypeError, ValueError):  # it keeps its memory to itself
        return None


def _of_array(array: np.ndarray[Any, Any]) -> Hashable:
    flat = np.ascontiguousarray(array.T if array.flags.f_contiguous else array).reshape(-1)
    # Sums along the rows and columns of a table of words notice a change, and are quick.
    words = flat.view(np.uint8)
    row_bytes = 8 * _ROW_WORDS
    table = words[: words.size // row_bytes * row_bytes].view(np.uint64).reshape(-1, _ROW_WORDS)
    sums = table.sum(axis=0), table.sum(axis=1), words[table.nbytes :]
    return array.shape, *(zlib.crc32(part.data) for part in (sums if table.size else sums[2:]))
