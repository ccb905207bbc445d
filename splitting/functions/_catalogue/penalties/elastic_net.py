"""The elastic net."""

from __future__ import annotations

from typing import Any

from splitting._core.validation import common_shape
from splitting.functions._calculus.addition import Regularised
from splitting.functions._catalogue.penalties.norms import L1
from splitting.functions._catalogue.quadratics.polynomials import SquaredL2
from splitting.functions._catalogue.shared.printing import describe


class ElasticNet(Regularised):
    """Σ l1·|x| + ½·l2·|x|². It has γ = min l2.

    The conjugate is Σ max(|y| − l1, 0)²/(2·l2).

    Args:
        l1: The weight of the absolute values, a non-negative number or array.
        l2: The weight of the squares, likewise.

    >>> ElasticNet(l1=1.0, l2=1.0).prox([3.0, 0.5], 1.0)
    array([1., 0.])
    """

    def __init__(self, l1: Any = 1.0, l2: Any = 1.0) -> None:
        self.l1 = self._take("l1", l1, live=True, nonnegative=True)
        self.l2 = self._take("l2", l2, live=True, nonnegative=True)
        common_shape(l1=self.l1, l2=self.l2)
        super().__init__(L1(weight=self.l1), SquaredL2(weight=self.l2))

    def __repr__(self) -> str:
        return describe(self, l1=(self.l1, None), l2=(self.l2, None))
