"""A user's sparse matrix, in a form that SciPy does not write to."""

from __future__ import annotations

from typing import Any


def is_sparse(A: Any) -> bool:
    return hasattr(A, "tocsr")


def canonical(A: Any) -> Any:
    """A by rows or columns, with sorted indices and no duplicates: A itself if it is so already.

    Many of SciPy's methods, `abs` and `astype` among them, bring a matrix to this form in place.
    """
    compressed = A if A.format in ("csr", "csc") else A.tocsr()
    # A new view is asked, since a matrix remembers its answer even if its indices have changed.
    view = type(compressed)(compressed)
    if view.has_canonical_format:
        return compressed
    copy = view.copy()
    copy.sum_duplicates()
    return copy
