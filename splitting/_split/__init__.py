"""From a sum of terms to a `Problem`."""

from splitting._split._parts import needs_splitting
from splitting._split._split import coarser_splits, dual_of, resplit, split

__all__ = ["coarser_splits", "dual_of", "needs_splitting", "resplit", "split"]
