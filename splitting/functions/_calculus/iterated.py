"""The sum for which no rule gives a prox in closed form."""

from __future__ import annotations

from splitting._core.arrays import is_complex
from splitting._core.blocks import Vector
from splitting._core.caching import cached, trait
from splitting._core.pieces import all_tested
from splitting.functions._base import ProxFunction, StepLength
from splitting.functions._calculus.dykstra import prox_of_sum
from splitting.functions._calculus.merging import merged
from splitting.functions._calculus.sums import Sum, is_elementwise
from splitting.functions._checked import checked


class Iterated(Sum):
    """f₁ + … + fₙ. If the terms are convex and have a prox, the sum's `prox` iterates."""

    @trait
    def has_prox(self) -> bool:
        """Whether the sum may be left whole, where a method has no place for its terms.

        Splitting is quicker, and gives a gap. But an untested term may fit a rule without declaring
        the traits for it; the iteration is then short.
        """
        may_fit_a_rule = sum(not is_elementwise(f) for f in self.terms) <= 1
        is_direct = all(A is None for _, A in self.summands())
        return may_fit_a_rule and is_direct and not all_tested(self) and self._can_iterate

    @trait
    def has_exact_prox(self) -> bool:
        return not self._can_iterate  # without a prox, there is no error in one

    @property
    def _can_iterate(self) -> bool:
        return all(f.has_prox and f.is_convex for f in self.terms)

    @cached
    def _merged_for_real(self) -> list[ProxFunction]:
        return merged(self.terms)

    @cached
    def _merged_for_complex(self) -> list[ProxFunction]:
        return merged(self.terms, complex_=True)

    @checked
    def prox(self, x: Vector, step: StepLength) -> Vector:
        if not self._can_iterate:
            return super().prox(x, step)
        return prox_of_sum(
            self._merged_for_complex if is_complex(x) else self._merged_for_real, x, step
        )

    @checked
    def conjugate_prox(self, y: Vector, step: StepLength) -> Vector:
        return y - self.prox(y / step, step**-1) * step
