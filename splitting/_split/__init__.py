"""From a sum of terms to a `Problem`."""

from splitting._split._parts import needs_splitting
from splitting._split._split import dual_of, resplit, split, split_sparingly

__all__ = ["dual_of", "needs_splitting", "resplit", "split", "split_sparingly"]
