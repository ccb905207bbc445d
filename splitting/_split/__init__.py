"""From a sum of terms to a `Problem`."""

from splitting._split.assembly import coarser_splits, dual_of, resplit, split
from splitting._split.parts import needs_splitting

__all__ = ["coarser_splits", "dual_of", "needs_splitting", "resplit", "split"]
