"""What a foreign object holds: its parts, its arrays and its call counters."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from splitting._core.checksums import checksum

_LIBRARIES = {"pylops", "pyproximal", "scipy", "sigpy"}
_COUNTERS = ("matvec_count", "rmatvec_count")


def is_a(obj: Any, module: str, *classes: str) -> bool:
    """`isinstance` without an import: a module that is not loaded has no instances."""
    loaded = sys.modules.get(module)
    return any(isinstance(obj, getattr(loaded, name, ())) for name in classes)


def is_scipy_sparse(obj: Any) -> bool:
    """The test by class, since an arbitrary object may have a `tocsr` too."""
    return is_a(obj, "scipy.sparse", "sparray", "spmatrix")


def held(root: Any) -> Iterator[Any]:
    """The root and all that it holds, through lists and the foreign libraries' objects."""
    seen: set[int] = set()
    pending = [root]
    while pending:
        item = pending.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        yield item
        if isinstance(item, list | tuple):
            pending.extend(item)
        elif is_foreign(item):
            # SigPy builds `adj` and `normal` at first use, from what the operator already holds.
            pending.extend(v for k, v in vars(item).items() if k not in ("adj", "normal"))


def is_foreign(obj: Any) -> bool:
    """Whether obj is an operator, a function or a projection of a foreign library."""
    homes = {str(kind.__module__).partition(".")[0] for kind in type(obj).__mro__}
    return bool(homes & _LIBRARIES) and hasattr(obj, "__dict__") and not is_scipy_sparse(obj)


def has_single_precision(root: Any) -> bool:
    """Whether any array or operator in it rounds to single precision, or coarser."""
    dtypes = (getattr(item, "dtype", None) for item in held(root))
    return any(isinstance(dtype, np.dtype) and dtype.char in "efF" for dtype in dtypes)


@contextlib.contextmanager
def uncounted(root: Any) -> Iterator[None]:
    """Keep our probes out of PyLops's counts of calls."""
    states = [vars(item) for item in held(root) if is_foreign(item)]
    counts = [{name: state[name] for name in _COUNTERS if name in state} for state in states]
    try:
        yield
    finally:
        for state, count in zip(states, counts, strict=True):
            state.update(count)


class Contents:
    """The checksums of all arrays in a foreign object, as one array that a piece can watch.

    It changes when one of them is written into or replaced. It is always finite, so work space that
    holds NaN does not fail the check of data.
    """

    def __init__(self, root: Any) -> None:
        self.root = root

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray[Any, Any]:
        arrays = (x for x in held(self.root) if is_scipy_sparse(x) or _is_numeric(x))
        return np.array([0, *(hash(checksum(x)) for x in arrays)])


def _is_numeric(obj: Any) -> bool:
    return isinstance(obj, np.ndarray) and obj.dtype.kind in "biufc"
